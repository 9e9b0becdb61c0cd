# Generated from crds/src/spec by: UPDATE_CRDS=1 cargo test -p caprail-crds --test generated
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: packages.caprail.dev
spec:
  group: caprail.dev
  names:
    categories:
    - caprail
    kind: Package
    plural: packages
    singular: package
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: >-
          A Package says who sees which Actions of a Capability, and on which protocols.
          Nothing is reachable without one.
        properties:
          spec:
            description: Actions offered to some callers, on some protocols, under one version.
            properties:
              actions:
                description: Actions by their names inside the Capability. ["*"] is all of them.
                items:
                  maxLength: 63
                  minLength: 1
                  type: string
                maxItems: 1024
                type: array
              allowWrites:
                description: Whether callers may write. The default is false.
                type: boolean
              auth:
                description: >-
                  The kinds of credential accepted. The default is whatever the Capability
                  accepts.
                items:
                  description: A kind of credential.
                  enum:
                  - jwt
                  - apiKey
                  - anonymous
                  type: string
                maxItems: 3
                type: array
              capability:
                description: The Capability whose Actions are offered.
                maxLength: 50
                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                type: string
              description:
                description: Whom the Package is for.
                maxLength: 4096
                type: string
              protocols:
                description: The protocols that the Actions are offered on.
                items:
                  description: A protocol, as the second segment of a URL spells it.
                  enum:
                  - rest
                  - odata
                  - gql
                  - mcp
                  - query
                  - stream
                  - ws
                  - docs
                  type: string
                maxItems: 8
                minItems: 1
                type: array
              rateLimit:
                description: How often each tenant may call each replica.
                properties:
                  burst:
                    description: How many requests may come at once. The default is one second's worth.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                  requestsPerSecond:
                    description: The steady rate.
                    format: int32
                    maximum: 1000000
                    minimum: 1
                    type: integer
                required:
                - requestsPerSecond
                type: object
              restrictions:
                description: Limits on queries. They can only narrow an Action's.
                properties:
                  expandSupport:
                    description: Whether callers may expand relations.
                    type: boolean
                  expandableProperties:
                    description: The relations that callers may expand.
                    items:
                      type: string
                    maxItems: 1024
                    type: array
                  filterFunctions:
                    description: "The operators and functions that filters may use, by their OData names: eq, ge, in, contains, or..."
                    items:
                      type: string
                    maxItems: 64
                    type: array
                  filterableProperties:
                    description: The fields and relations that filters may name.
                    items:
                      type: string
                    maxItems: 1024
                    type: array
                  maxTop:
                    description: >-
                      The largest page, which also bounds exports. Without it a page holds at most
                      1,000 rows.
                    format: int32
                    maximum: 100000
                    minimum: 1
                    type: integer
                  requiredFilters:
                    description: >-
                      Fields that every list must be filtered on, by a condition that bounds every
                      row.
                    items:
                      type: string
                    maxItems: 64
                    type: array
                  searchRestrictions:
                    description: Limits on searching for words.
                    properties:
                      searchable:
                        description: Whether callers may search.
                        type: boolean
                      searchableProperties:
                        description: The text fields that a search looks in.
                        items:
                          type: string
                        maxItems: 1024
                        type: array
                    type: object
                  selectSupport:
                    description: Whether callers may choose the fields returned.
                    type: boolean
                  selectableProperties:
                    description: The fields that are returned, by default or on request.
                    items:
                      type: string
                    maxItems: 1024
                    type: array
                  skipSupported:
                    description: Whether callers may skip rows by an offset. Cursors work either way.
                    type: boolean
                  sortAscendingAllowed:
                    description: Whether callers may sort in ascending order.
                    type: boolean
                  sortDescendingAllowed:
                    description: Whether callers may sort in descending order.
                    type: boolean
                  sortableProperties:
                    description: The fields and relations that a sort may name.
                    items:
                      type: string
                    maxItems: 1024
                    type: array
                  topSupported:
                    description: Whether callers may choose the size of a page.
                    type: boolean
                type: object
              scopes:
                description: The scopes that a caller needs, all of them.
                items:
                  type: string
                maxItems: 64
                type: array
              selector:
                description: Actions by their labels, beside those named in actions.
                properties:
                  matchExpressions:
                    description: Conditions on an Action's labels.
                    items:
                      description: A condition on one label.
                      properties:
                        key:
                          description: The label.
                          type: string
                        operator:
                          description: The test.
                          enum:
                          - In
                          - NotIn
                          - Exists
                          - DoesNotExist
                          type: string
                        values:
                          description: The values that In and NotIn compare with.
                          items:
                            type: string
                          maxItems: 256
                          type: array
                      required:
                      - key
                      - operator
                      type: object
                    maxItems: 32
                    type: array
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: Labels that an Action must have.
                    type: object
                type: object
              tenants:
                description: The only tenants admitted, among those that the Capability is enabled for.
                items:
                  maxLength: 256
                  minLength: 1
                  type: string
                maxItems: 10000
                type: array
              version:
                description: The URL's version segment. The default is v1.
                maxLength: 63
                pattern: ^[a-zA-Z0-9][-._a-zA-Z0-9]*$
                type: string
            required:
            - capability
            - protocols
            type: object
            x-kubernetes-validations:
            - message: set actions, selector or both
              rule: has(self.actions) || has(self.selector)
          status:
            description: What has happened to a Package.
            properties:
              actions:
                description: The Actions that it offers, by their names inside the Capability.
                items:
                  type: string
                type: array
              conditions:
                description: Ready means that the Package is in force.
                items:
                  properties:
                    lastTransitionTime:
                      format: date-time
                      type: string
                    message:
                      type: string
                    observedGeneration:
                      format: int64
                      type: integer
                    reason:
                      type: string
                    status:
                      type: string
                    type:
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this status describes; -1 until the operator has seen one.
                format: int64
                type: integer
            type: object
            default:
              observedGeneration: -1
        required:
        - spec
        title: Package
        type: object
    selectableFields:
    - jsonPath: .spec.capability
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Capability
      type: string
      jsonPath: .spec.capability
    - name: Protocols
      type: string
      jsonPath: .spec.protocols
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
