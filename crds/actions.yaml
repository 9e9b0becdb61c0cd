# Generated from crds/src/spec by: UPDATE_CRDS=1 cargo test -p caprail-crds --test generated
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: actions.caprail.dev
spec:
  group: caprail.dev
  names:
    categories:
    - caprail
    kind: Action
    plural: actions
    singular: action
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: "An Action says what can be run in a Capability: an entity's operations, a SQL query, a function or a prompt."
        properties:
          spec:
            description: One thing that callers can run, on every protocol that a Package offers it on.
            properties:
              capability:
                description: The Capability that the Action belongs to.
                maxLength: 50
                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                type: string
              description:
                description: What the Action does. Callers and models see it in discovery documents.
                maxLength: 4096
                type: string
              documents:
                description: Keeps collections of JSON documents.
                properties:
                  bind:
                    additionalProperties:
                      description: The value that a variable of a pattern must have.
                      properties:
                        from:
                          description: One of caller.subject, caller.tenant and caller.claims.NAME.
                          maxLength: 256
                          minLength: 1
                          type: string
                      required:
                      - from
                      type: object
                    description: >-
                      Variables of the pattern, each with its source. A caller reaches only the
                      collections with its own value there.
                    maxProperties: 16
                    type: object
                  indexes:
                    description: The indexes that queries use.
                    items:
                      description: An index over documents.
                      properties:
                        fields:
                          description: The indexed fields, most significant first.
                          items:
                            description: One field of an index.
                            properties:
                              field:
                                description: The field's name.
                                maxLength: 256
                                minLength: 1
                                type: string
                              order:
                                description: Its direction. The default is asc.
                                enum:
                                - asc
                                - desc
                                type: string
                            required:
                            - field
                            type: object
                          maxItems: 16
                          minItems: 1
                          type: array
                      required:
                      - fields
                      type: object
                    maxItems: 32
                    type: array
                  pattern:
                    description: The collections' paths, such as users/{uid}/chats.
                    maxLength: 256
                    minLength: 1
                    type: string
                  retention:
                    description: >-
                      How long a deleted document's tombstone is kept, and so how long a replica may
                      be offline. The default is 30d.
                    maxLength: 32
                    pattern: ^([0-9]{1,6}(ms|s|m|h|d))+$
                    type: string
                  source:
                    description: The source that keeps them.
                    maxLength: 63
                    pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                    type: string
                required:
                - pattern
                - source
                type: object
              entity:
                description: Reads and writes the rows of an entity.
                properties:
                  name:
                    description: The entity's name in the Capability.
                    maxLength: 63
                    pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                    type: string
                  operations:
                    description: What callers may do. The default is [list, get].
                    items:
                      description: Something to do with an entity's rows.
                      enum:
                      - list
                      - get
                      - create
                      - update
                      - delete
                      type: string
                    maxItems: 5
                    minItems: 1
                    type: array
                required:
                - name
                type: object
              function:
                description: Runs a WebAssembly function.
                properties:
                  adds:
                    description: >-
                      The fields that it adds to a row as a post step. Protocols with a schema show
                      only those that are declared.
                    items:
                      description: A field that a function adds to a row.
                      properties:
                        name:
                          description: The field's name.
                          maxLength: 63
                          pattern: ^[a-zA-Z_][_a-zA-Z0-9]*$
                          type: string
                        type:
                          description: The type of its values. Without one, they are any JSON.
                          enum:
                          - string
                          - integer
                          - number
                          - boolean
                          - date
                          - timestamp
                          type: string
                      required:
                      - name
                      type: object
                    maxItems: 64
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  language:
                    description: What the function is written in.
                    enum:
                    - assemblyscript
                    - wasm
                    type: string
                  module:
                    description: "For wasm: the module, in base64."
                    maxLength: 786432
                    type: string
                  source:
                    description: "For assemblyscript: the source text."
                    maxLength: 262144
                    type: string
                  timeout:
                    description: How long one call may run, up to 5m. The default is 10s.
                    maxLength: 32
                    pattern: ^([0-9]{1,6}(ms|s|m|h|d))+$
                    type: string
                required:
                - language
                type: object
                x-kubernetes-validations:
                - message: set exactly one of source, module
                  rule: "(has(self.source) ? 1 : 0) + (has(self.module) ? 1 : 0) == 1"
              name:
                description: The Action's name inside the Capability. The default is metadata.name.
                maxLength: 63
                pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                type: string
              parameters:
                description: The values that a caller passes.
                items:
                  description: A value that a caller passes.
                  properties:
                    default:
                      description: The value of a call without it. The default is null.
                      x-kubernetes-preserve-unknown-fields: true
                      nullable: true
                    description:
                      description: What the value means. Callers see it in discovery documents.
                      maxLength: 4096
                      type: string
                    name:
                      description: "The name: :name in SQL, {name} in a path, {{ name }} in a prompt."
                      maxLength: 63
                      pattern: ^[a-zA-Z_][_a-zA-Z0-9]*$
                      type: string
                    required:
                      description: >-
                        Whether a call without it is refused. A parameter in the path is always
                        required.
                      type: boolean
                    type:
                      description: The value's type.
                      enum:
                      - string
                      - integer
                      - number
                      - boolean
                      - date
                      - timestamp
                      type: string
                  required:
                  - name
                  - type
                  type: object
                maxItems: 64
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              path:
                description: The REST path, which may hold {parameters}. The default is the name.
                maxLength: 256
                pattern: >-
                  ^[a-zA-Z0-9][-._a-zA-Z0-9]*(/([a-zA-Z0-9][-._a-zA-Z0-9]*|\{[a-zA-Z_][_a-zA-Z0-9]*\}))*$
                type: string
              pipeline:
                description: Steps that run before and after the Action.
                properties:
                  post:
                    description: Steps on each row of the response.
                    items:
                      description: One of rename, compute, mask and function.
                      oneOf:
                      - required:
                        - rename
                      - required:
                        - compute
                      - required:
                        - mask
                      - required:
                        - function
                      properties:
                        compute:
                          additionalProperties:
                            type: string
                          description: Each new field, and the expression that gives its value.
                          type: object
                        function:
                          description: Runs the function Action of this name.
                          type: string
                        mask:
                          description: The fields whose values callers may not see, filter by or sort by.
                          items:
                            type: string
                          type: array
                        rename:
                          additionalProperties:
                            type: string
                          description: Each field, and its new name.
                          type: object
                      type: object
                    maxItems: 32
                    type: array
                  pre:
                    description: Steps on what the caller sends.
                    items:
                      description: One of validate, set and function.
                      oneOf:
                      - required:
                        - validate
                      - required:
                        - set
                      - required:
                        - function
                      properties:
                        function:
                          description: Runs the function Action of this name.
                          type: string
                        set:
                          additionalProperties:
                            description: One of from and value, and the operations that it applies on.
                            oneOf:
                            - required:
                              - from
                            - required:
                              - value
                            properties:
                              from:
                                description: >-
                                  A fact of the request, such as caller.subject, caller.tenant or
                                  caller.claims.NAME.
                                type: string
                              "on":
                                description: >-
                                  The operations of an entity that set the field. Callers cannot write it on the
                                  others either. The default is both.
                                items:
                                  description: An operation that writes a row's fields.
                                  enum:
                                  - create
                                  - update
                                  type: string
                                maxItems: 2
                                minItems: 1
                                type: array
                              "true":
                                description: What kubectl makes of an unquoted on. It means the same.
                                items:
                                  description: An operation that writes a row's fields.
                                  enum:
                                  - create
                                  - update
                                  type: string
                                maxItems: 2
                                minItems: 1
                                type: array
                              value:
                                description: A constant.
                                x-kubernetes-preserve-unknown-fields: true
                                nullable: true
                            type: object
                          description: Gives fields a value, whatever the caller sent.
                          type: object
                        validate:
                          description: Refuses input that does not meet a JSON Schema.
                          properties:
                            schema:
                              description: A JSON Schema.
                              x-kubernetes-preserve-unknown-fields: true
                              nullable: true
                          required:
                          - schema
                          type: object
                      type: object
                    maxItems: 32
                    type: array
                type: object
              prompt:
                description: Offers an MCP prompt.
                properties:
                  template:
                    description: The text, with {{ name }} where a parameter goes.
                    maxLength: 65536
                    minLength: 1
                    type: string
                required:
                - template
                type: object
              restrictions:
                description: Limits on queries, merged over the Capability's.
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
              sql:
                description: Runs a SQL statement.
                properties:
                  allTenants:
                    description: Allows a native statement without :tenant on a source that has tenant columns.
                    type: boolean
                  native:
                    description: >-
                      A statement in the source's own dialect. Parameters are bound, and :tenant is
                      the caller's tenant.
                    maxLength: 65536
                    minLength: 1
                    type: string
                  query:
                    description: >-
                      A query over entities, in DataFusion's SQL. It runs on any mix of sources, and
                      sees only the caller's rows.
                    maxLength: 65536
                    minLength: 1
                    type: string
                  single:
                    description: Returns one object, or 404, in place of a list.
                    type: boolean
                  source:
                    description: The source that a native statement runs on.
                    maxLength: 63
                    pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                    type: string
                  writes:
                    description: Whether the native statement may write. Otherwise its transaction is read-only.
                    type: boolean
                type: object
                x-kubernetes-validations:
                - message: set exactly one of query, native
                  rule: "(has(self.query) ? 1 : 0) + (has(self.native) ? 1 : 0) == 1"
                - message: set native and source together
                  rule: has(self.native) == has(self.source)
            required:
            - capability
            type: object
            x-kubernetes-validations:
            - message: set exactly one of entity, sql, function, prompt, documents
              rule: "(has(self.entity) ? 1 : 0) + (has(self.sql) ? 1 : 0) + (has(self.function) ? 1 : 0) + (has(self.prompt) ? 1 : 0) + (has(self.documents) ? 1 : 0) == 1"
          status:
            description: What has happened to an Action.
            properties:
              build:
                description: "For a function: how far its present code has been compiled."
                enum:
                - PENDING
                - COMPILING
                - READY
                - FAILED
                type: string
              compileError:
                description: Why the build has FAILED, in the compiler's own words.
                type: string
              conditions:
                description: Ready means that the Action compiled against the live source.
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
        title: Action
        type: object
        x-kubernetes-validations:
        - rule: >-
            has(self.spec.name) || size(self.metadata.name) <= 63 &&
            self.metadata.name.matches('^[a-zA-Z][-_a-zA-Z0-9]*$')
          message: >-
            set spec.name, or keep metadata.name to at most 63 letters, digits and '-',
            starting with a letter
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
    - name: Build
      type: string
      jsonPath: .status.build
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
