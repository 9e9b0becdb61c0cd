# One Package for every member. The entities' rules decide the rest.
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata:
  name: tracker
spec:
  capability: tracker
  protocols: [rest, odata, gql, mcp, query, stream, ws]
  actions: ["*"]
  allowWrites: true
