# A derived Capability. It inherits the shop's source, entities and Actions, and adds one Action.
# Access rules are never inherited, so it names its own callers and has its own Package.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata:
  name: shop-finance
spec:
  description: The shop's figures, for those who keep the books
  category: finance
  extends: shop
  auth:
    apiKeys:
      - name: acme-admin
        tenant: acme
        keyFrom:
          secretKeyRef: {name: shop-keys, key: acme-admin}
  enabledFor: [acme]
  route:
    ingress: {}
  runtime:
    data:
      configMap:
        name: shop-data
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: shop-finance-revenue
spec:
  capability: shop-finance
  name: revenue
  description: What each customer has spent
  sql:
    query: |
      SELECT customer.name, sum(line.qty * line.unitPrice) AS revenue
      FROM order_lines AS line
      JOIN orders ON orders.id = line.orderId
      JOIN customers AS customer ON customer.id = orders.customerId
      GROUP BY customer.name
      ORDER BY revenue DESC, customer.name
---
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata:
  name: shop-finance
spec:
  capability: shop-finance
  protocols: [rest, odata]
  actions: [revenue, top-products]
