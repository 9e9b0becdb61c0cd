# The recorder sets the source for each database, and adds the function `echo`.
# Nothing expires, since the recordings are read for years.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: shop}
spec:
  entities:
    - name: makers
      source: main
      table: maker
      relations: [{name: items, entity: items, join: {id: maker_id}}]
    - name: items
      source: main
      table: item
      tenantColumn: tenant
      fields: [{name: secret, hidden: true}]
      relations: [{name: maker, entity: makers, join: {maker_id: id}}]
      changes: {retention: 36500d}
  state: {source: main, retention: 36500d}
  auth:
    anonymous: {tenant: acme}
  enabledFor: [acme]
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: makers}
spec:
  capability: shop
  entity: {name: makers}
  restrictions: {maxTop: 50}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: items}
spec:
  capability: shop
  entity: {name: items, operations: [list, get, create, update, delete]}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: dearer}
spec:
  capability: shop
  parameters:
    - {name: least, type: number, default: 0.05}
    - {name: since, type: timestamp, default: "2000-01-01"}
  sql:
    query: SELECT id, name FROM items WHERE price > :least AND made > :since ORDER BY id
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: stock}
spec:
  capability: shop
  sql: {query: SELECT count(*) AS n FROM items, single: true}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: weigh}
spec:
  capability: shop
  sql: {source: main, native: "UPDATE item SET weight = 2 WHERE tenant = :tenant AND id = 2", writes: true}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: greeting}
spec:
  capability: shop
  parameters: [{name: who, type: string, required: true}]
  prompt: {template: "Greet {{ who }}"}
---
# It never loads, so that the pod's report has an entry.
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: broken}
spec:
  capability: shop
  sql: {query: SELECT absent FROM items}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: memos}
spec:
  capability: shop
  documents:
    source: main
    pattern: users/{uid}/memos
    retention: 36500d
    indexes: [{fields: [{field: topic}, {field: rank, order: desc}]}]
---
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata: {name: all}
spec:
  capability: shop
  protocols: [rest, odata, gql, mcp, query, stream, ws, docs]
  actions: ["*"]
  allowWrites: true
