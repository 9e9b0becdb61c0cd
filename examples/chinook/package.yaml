# Who may call what: this Package offers every Action, on every protocol, writes included.
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata:
  name: chinook-all
spec:
  capability: chinook
  version: v1
  protocols: [rest, odata, gql, mcp, query]
  actions: ["*"]
  allowWrites: true
