# For any caller with a key: the Actions labelled public, read-only, with a rate limit.
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata:
  name: shop-public
spec:
  capability: shop
  protocols: [rest, odata, gql]
  selector:
    matchLabels:
      tier: public
  restrictions:
    maxTop: 100
  rateLimit:
    requestsPerSecond: 50
    burst: 100
---
# For callers with the scope `admin`: everything, writes included. They still see only their tenant's rows.
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata:
  name: shop-admin
spec:
  capability: shop
  protocols: [rest, odata, gql, query]
  actions: ["*"]
  scopes: [admin]
  allowWrites: true
---
# For LLMs: few tools, small pages, and no access to customers.
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata:
  name: shop-mcp-lite
spec:
  capability: shop
  protocols: [mcp]
  actions: [products, top-products, restock]
  restrictions:
    maxTop: 20
