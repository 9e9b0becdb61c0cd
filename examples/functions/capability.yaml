# Functions as Actions of their own, and as steps before and after another Action.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata:
  name: reviews
spec:
  description: Reviews of teas
  sources:
    - name: main
      sqlite:
        script: reviews.sql
  entities:
    - {name: reviews, source: main, table: review}

  # Each call of a function is recorded here.
  state:
    source: main
    retention: 1h

  auth:
    anonymous:
      tenant: demo
  enabledFor: [demo]

  # The rest matters only in a cluster.
  route:
    ingress: {}
  runtime:
    data:
      configMap:
        name: reviews-data
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata:
  name: reviews
spec:
  capability: reviews
  entity:
    name: reviews
    operations: [list, get, create, update]
  pipeline:
    pre:
      - function: tidy-review
    post:
      - function: count-words
---
# The two steps are not listed, so nobody can call them directly.
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata:
  name: reviews
spec:
  capability: reviews
  protocols: [rest, odata, gql, mcp]
  actions: [reviews, echo, shipping]
  allowWrites: true
