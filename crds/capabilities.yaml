# Generated from crds/src/spec by: UPDATE_CRDS=1 cargo test -p caprail-crds --test generated
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: capabilities.caprail.dev
spec:
  group: caprail.dev
  names:
    categories:
    - caprail
    kind: Capability
    plural: capabilities
    shortNames:
    - cap
    singular: capability
  scope: Namespaced
  versions:
  - name: v1alpha1
    schema:
      openAPIV3Schema:
        description: "A Capability says what exists: sources, entities, and who may call them. Its name is the first segment of every URL."
        properties:
          spec:
            description: The sources and entities of one API, and the tenants that may call it.
            properties:
              auth:
                description: How callers are identified. With no method, every call is refused.
                properties:
                  anonymous:
                    description: Who a caller with no credential is.
                    properties:
                      scopes:
                        description: The caller's scopes.
                        items:
                          type: string
                        maxItems: 64
                        type: array
                      tenant:
                        description: The caller's tenant.
                        maxLength: 256
                        minLength: 1
                        type: string
                    required:
                    - tenant
                    type: object
                  apiKeys:
                    description: Fixed keys, each for one tenant.
                    items:
                      description: A fixed key.
                      properties:
                        claims:
                          additionalProperties:
                            x-kubernetes-preserve-unknown-fields: true
                            nullable: true
                          description: The caller's claims, which rules and steps read as they do a token's.
                          maxProperties: 64
                          type: object
                        keyFrom:
                          description: The key, from a Secret.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        name:
                          description: The caller's subject, as the audit log shows it.
                          maxLength: 256
                          minLength: 1
                          type: string
                        scopes:
                          description: The caller's scopes.
                          items:
                            type: string
                          maxItems: 64
                          type: array
                        tenant:
                          description: The caller's tenant.
                          maxLength: 256
                          minLength: 1
                          type: string
                      required:
                      - keyFrom
                      - name
                      - tenant
                      type: object
                    maxItems: 256
                    type: array
                    x-kubernetes-list-map-keys:
                    - name
                    x-kubernetes-list-type: map
                  issuers:
                    description: Further identity providers.
                    items:
                      description: Signed tokens.
                      properties:
                        audience:
                          description: What a token's aud claim must hold.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        audienceClaim:
                          description: The claim that must hold the audience, such as client_id. The default is aud.
                          maxLength: 256
                          minLength: 1
                          type: string
                        caFrom:
                          description: >-
                            The PEM certificates that the issuer's must chain to, in place of the system's
                            roots.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        issuer:
                          description: >-
                            What a token's iss claim must be. With neither jwksUrl nor keyFrom, OpenID
                            discovery at this URL finds its keys.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        jwksUrl:
                          description: Where the issuer publishes its keys.
                          maxLength: 1024
                          pattern: ^https?://.+$
                          type: string
                        keyFrom:
                          description: A PEM public key or an HMAC secret, from a Secret.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        scopesClaim:
                          description: The claim that lists the caller's scopes. The default is scope.
                          maxLength: 256
                          minLength: 1
                          type: string
                        subjectPrefix:
                          description: >-
                            Text that is put before a token's sub to make the caller's subject, so that two
                            issuers cannot name the same one.
                          maxLength: 256
                          minLength: 1
                          type: string
                        tenantClaim:
                          description: The claim that names the caller's tenant. The default is tenant.
                          maxLength: 256
                          minLength: 1
                          type: string
                      required:
                      - audience
                      - issuer
                      type: object
                      x-kubernetes-validations:
                      - message: set jwksUrl or keyFrom, not both
                        rule: "!has(self.jwksUrl) || !has(self.keyFrom)"
                    maxItems: 16
                    type: array
                  jwt:
                    description: Signed tokens from an identity provider.
                    properties:
                      audience:
                        description: What a token's aud claim must hold.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      audienceClaim:
                        description: The claim that must hold the audience, such as client_id. The default is aud.
                        maxLength: 256
                        minLength: 1
                        type: string
                      caFrom:
                        description: >-
                          The PEM certificates that the issuer's must chain to, in place of the system's
                          roots.
                        properties:
                          secretKeyRef:
                            description: The Secret and its key.
                            properties:
                              key:
                                description: The key in the Secret.
                                maxLength: 253
                                pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                type: string
                              name:
                                description: The Secret's name.
                                maxLength: 253
                                pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      issuer:
                        description: >-
                          What a token's iss claim must be. With neither jwksUrl nor keyFrom, OpenID
                          discovery at this URL finds its keys.
                        maxLength: 1024
                        minLength: 1
                        type: string
                      jwksUrl:
                        description: Where the issuer publishes its keys.
                        maxLength: 1024
                        pattern: ^https?://.+$
                        type: string
                      keyFrom:
                        description: A PEM public key or an HMAC secret, from a Secret.
                        properties:
                          secretKeyRef:
                            description: The Secret and its key.
                            properties:
                              key:
                                description: The key in the Secret.
                                maxLength: 253
                                pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                type: string
                              name:
                                description: The Secret's name.
                                maxLength: 253
                                pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                type: string
                            required:
                            - key
                            - name
                            type: object
                        required:
                        - secretKeyRef
                        type: object
                      scopesClaim:
                        description: The claim that lists the caller's scopes. The default is scope.
                        maxLength: 256
                        minLength: 1
                        type: string
                      subjectPrefix:
                        description: >-
                          Text that is put before a token's sub to make the caller's subject, so that two
                          issuers cannot name the same one.
                        maxLength: 256
                        minLength: 1
                        type: string
                      tenantClaim:
                        description: The claim that names the caller's tenant. The default is tenant.
                        maxLength: 256
                        minLength: 1
                        type: string
                    required:
                    - audience
                    - issuer
                    type: object
                    x-kubernetes-validations:
                    - message: set jwksUrl or keyFrom, not both
                      rule: "!has(self.jwksUrl) || !has(self.keyFrom)"
                  membership:
                    description: >-
                      The rows that say which tenants the subject of a token belongs to. A caller
                      names one in X-Tenant.
                    properties:
                      entity:
                        description: The entity. It is read across tenants, and its rules do not apply.
                        maxLength: 256
                        minLength: 1
                        type: string
                      scopes:
                        description: "Its field that holds the scopes which the member has in that tenant: a list, or text with spaces between them."
                        maxLength: 256
                        minLength: 1
                        type: string
                      subject:
                        description: Its field that holds the subject.
                        maxLength: 256
                        minLength: 1
                        type: string
                      tenant:
                        description: Its field that holds the tenant, or its tenantColumn.
                        maxLength: 256
                        minLength: 1
                        type: string
                    required:
                    - entity
                    - subject
                    - tenant
                    type: object
                type: object
              category:
                description: A word to find the Capability by in the registry.
                maxLength: 128
                type: string
              console:
                description: >-
                  Whether browsers get a console at /NAME/. It shows only what its user's own
                  credential allows. The default is true.
                type: boolean
              cors:
                description: The web pages that may call from a browser. Absent is none.
                properties:
                  maxAge:
                    description: For how many seconds a browser may remember a preflight response.
                    format: int32
                    maximum: 86400
                    minimum: 0
                    type: integer
                  origins:
                    description: The origins that may call, such as https://app.example.com. ["*"] is any.
                    items:
                      maxLength: 256
                      pattern: ^(\*|[a-z][-+.a-z0-9]*://[-.:\[\]a-z0-9]+)$
                      type: string
                    maxItems: 256
                    type: array
                required:
                - origins
                type: object
              description:
                description: What the API is for. Callers see it in discovery documents.
                maxLength: 4096
                type: string
              enabledFor:
                description: The tenants that may call. ["*"] is every tenant; absent or empty is nobody.
                items:
                  maxLength: 256
                  minLength: 1
                  type: string
                maxItems: 10000
                type: array
              entities:
                description: The tables, views and files that Actions can use.
                items:
                  description: A table, a view or a file.
                  properties:
                    changes:
                      description: Keeps a log of changes, for streams.
                      properties:
                        retention:
                          description: >-
                            How long a change is kept, and so how long a subscriber may be disconnected.
                            The default is 24h.
                          maxLength: 32
                          pattern: ^([0-9]{1,6}(ms|s|m|h|d))+$
                          type: string
                      type: object
                    csv:
                      description: >-
                        How to read a CSV file or a sheet that is ambiguous. Whatever is absent is
                        detected.
                      properties:
                        columns:
                          description: >-
                            The names of the columns, in order. The file is then taken to have no header,
                            unless headerRow names one that they replace.
                          items:
                            maxLength: 256
                            type: string
                          maxItems: 2000
                          type: array
                        comment:
                          description: "Lines that start with this, such as #, are skipped."
                          maxLength: 8
                          minLength: 1
                          type: string
                        dateFormat:
                          description: How dates are written, such as %d/%m/%Y.
                          maxLength: 64
                          minLength: 1
                          type: string
                        decimalSeparator:
                          description: "The character before a number's fraction: \".\" or \",\"."
                          enum:
                          - '.'
                          - ","
                          type: string
                        delimiter:
                          description: The character between fields.
                          maxLength: 1
                          minLength: 1
                          type: string
                        encoding:
                          description: The text encoding, such as utf-8, utf-16le or windows-1252.
                          maxLength: 32
                          minLength: 1
                          type: string
                        escape:
                          description: >-
                            The character before a quote inside quotes, such as Spark's backslash. The
                            default is a second quote.
                          maxLength: 1
                          minLength: 1
                          type: string
                        footerRows:
                          description: >-
                            How many rows at the end are totals or notes, and are skipped. 0 says that the
                            last row is data.
                          format: int32
                          maximum: 100
                          minimum: 0
                          type: integer
                        headerRow:
                          description: The line that holds the column names, counted from 1.
                          format: int32
                          maximum: 10000
                          minimum: 1
                          type: integer
                        nullPadding:
                          description: >-
                            A row may end early, and its other columns are null. A file that is cut off is
                            then not noticed.
                          type: boolean
                        nullValues:
                          description: What is written for a missing value, in any column, such as "-".
                          items:
                            maxLength: 64
                            type: string
                          maxItems: 16
                          type: array
                        quote:
                          description: >-
                            The character around a cell that holds a delimiter or a line end. Empty if
                            quotes are ordinary text.
                          maxLength: 1
                          type: string
                      type: object
                    description:
                      description: What a row is. Callers see it in discovery documents.
                      maxLength: 4096
                      type: string
                    fields:
                      description: Every column is a field under its own name, unless it is listed here.
                      items:
                        description: A column that is renamed, hidden or retyped.
                        properties:
                          asString:
                            description: Numbers are sent as strings, for clients that round large ones.
                            type: boolean
                          column:
                            description: The column, if its name differs.
                            maxLength: 256
                            minLength: 1
                            type: string
                          description:
                            description: What the field means. Callers see it in discovery documents.
                            maxLength: 4096
                            type: string
                          hidden:
                            description: Callers cannot read, filter, sort, search or write the field.
                            type: boolean
                          name:
                            description: The name that callers use.
                            maxLength: 256
                            minLength: 1
                            type: string
                          readOnly:
                            description: No caller may write the field. A set step may.
                            type: boolean
                          type:
                            description: "In a file: the field's type, in place of the detected one."
                            enum:
                            - string
                            - integer
                            - decimal
                            - number
                            - boolean
                            - date
                            - timestamp
                            type: string
                        required:
                        - name
                        type: object
                      maxItems: 1024
                      type: array
                      x-kubernetes-list-map-keys:
                      - name
                      x-kubernetes-list-type: map
                    key:
                      description: The fields that identify a row. The default is the primary key.
                      items:
                        type: string
                      maxItems: 32
                      type: array
                    name:
                      description: The entity's name. A '-' is spelled '_' in SQL, GraphQL, OData and MCP.
                      maxLength: 63
                      pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                      type: string
                    relations:
                      description: The ways from a row to rows of other entities, in any source.
                      items:
                        description: A way from a row to related rows.
                        properties:
                          entity:
                            description: >-
                              The entity that it leads to. The relation is to-one where the join reaches that
                              entity's key.
                            maxLength: 63
                            pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                            type: string
                          join:
                            additionalProperties:
                              type: string
                            description: Each field of this entity, and the field of the target that it must equal.
                            maxProperties: 32
                            minProperties: 1
                            type: object
                          name:
                            description: The name that callers expand, filter and sort by.
                            maxLength: 63
                            pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                            type: string
                          via:
                            description: >-
                              A chain of relations, starting from this entity. It also gives many-to-many
                              relations.
                            items:
                              maxLength: 63
                              type: string
                            maxItems: 6
                            minItems: 1
                            type: array
                        required:
                        - name
                        type: object
                        x-kubernetes-validations:
                        - message: set either entity and join, or via
                          rule: has(self.entity) == has(self.join) && has(self.entity) != has(self.via)
                      maxItems: 128
                      type: array
                      x-kubernetes-list-map-keys:
                      - name
                      x-kubernetes-list-type: map
                    rules:
                      description: >-
                        Who may read and change which of the tenant's rows. With rules, an operation
                        needs one that allows it, so an empty list allows nothing.
                      items:
                        description: Allows operations on some rows, to some callers.
                        properties:
                          check:
                            description: >-
                              What must hold of a created or updated row, as it is stored. The default is
                              where.
                            maxLength: 4096
                            minLength: 1
                            type: string
                          fields:
                            description: The fields that the caller may write under this rule. The default is all.
                            items:
                              type: string
                            maxItems: 1024
                            type: array
                          operations:
                            description: >-
                              What it allows. An update or a delete also needs a rule that lets the caller
                              read the row.
                            items:
                              description: What a rule can allow.
                              enum:
                              - read
                              - create
                              - update
                              - delete
                              type: string
                            maxItems: 4
                            minItems: 1
                            type: array
                          scopes:
                            description: The caller needs all of these.
                            items:
                              type: string
                            maxItems: 64
                            type: array
                          where:
                            description: >-
                              The rows that it applies to, as an OData filter with @subject, @tenant and
                              @claims/NAME. The default is all of the tenant's.
                            maxLength: 4096
                            minLength: 1
                            type: string
                        required:
                        - operations
                        type: object
                      maxItems: 64
                      type: array
                    schema:
                      description: The schema that holds the table, if not the connection's default.
                      maxLength: 256
                      minLength: 1
                      type: string
                    shared:
                      description: Says that the rows belong to no tenant on purpose.
                      type: boolean
                    sheet:
                      description: >-
                        The sheet of a workbook. The default is its only visible one that holds
                        anything.
                      maxLength: 256
                      minLength: 1
                      type: string
                    source:
                      description: The source that holds it.
                      maxLength: 63
                      pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                      type: string
                    table:
                      description: The table or view; in a files source, a file or a folder.
                      maxLength: 1024
                      minLength: 1
                      type: string
                    tenantColumn:
                      description: >-
                        The column that names each row's tenant. It is set on writes, and never shown
                        or accepted.
                      maxLength: 256
                      minLength: 1
                      type: string
                    tenantVia:
                      description: "For a table with no tenant column: a row belongs to the tenant of the row that this to-one relation leads to."
                      maxLength: 63
                      pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                      type: string
                  required:
                  - name
                  - source
                  - table
                  type: object
                maxItems: 512
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              extends:
                description: >-
                  Another Capability of this namespace, whose sources, entities, restrictions,
                  state and Actions this one inherits. Access is never inherited.
                maxLength: 50
                pattern: ^[a-z]([-a-z0-9]*[a-z0-9])?$
                type: string
              restrictions:
                description: Limits on queries, as defaults for every Action.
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
              route:
                description: How requests from outside the cluster reach the Capability, at the path /NAME.
                properties:
                  httpRoute:
                    description: Through a Gateway API HTTPRoute.
                    properties:
                      annotations:
                        additionalProperties:
                          type: string
                        description: Annotations for the Gateway's controller.
                        type: object
                      hostnames:
                        description: The hosts that callers use. The default is the Gateway's.
                        items:
                          maxLength: 253
                          minLength: 1
                          type: string
                        maxItems: 16
                        type: array
                      parentRefs:
                        description: The Gateways to attach to.
                        items:
                          description: A Gateway, or one of its listeners.
                          properties:
                            group:
                              description: The parent's API group. The default is gateway.networking.k8s.io.
                              type: string
                            kind:
                              description: The parent's kind. The default is Gateway.
                              type: string
                            name:
                              description: The parent's name.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                              type: string
                            namespace:
                              description: The parent's namespace. The default is the Capability's.
                              type: string
                            port:
                              description: The listener, by its port.
                              format: int32
                              maximum: 65535
                              minimum: 1
                              type: integer
                            sectionName:
                              description: The listener, by its name.
                              type: string
                          required:
                          - name
                          type: object
                        maxItems: 32
                        minItems: 1
                        type: array
                    required:
                    - parentRefs
                    type: object
                  ingress:
                    description: Through an Ingress.
                    properties:
                      annotations:
                        additionalProperties:
                          type: string
                        description: Annotations for the ingress controller.
                        type: object
                      className:
                        description: The IngressClass. The default is the cluster's.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                        type: string
                      host:
                        description: The host that callers use. The default is any host.
                        maxLength: 253
                        minLength: 1
                        type: string
                      tlsSecretName:
                        description: The Secret that holds the host's certificate.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                        type: string
                    type: object
                type: object
                x-kubernetes-validations:
                - message: set exactly one of ingress, httpRoute
                  rule: "(has(self.ingress) ? 1 : 0) + (has(self.httpRoute) ? 1 : 0) == 1"
              runtime:
                description: The pods that serve the Capability.
                properties:
                  affinity:
                    description: The nodes and pods to run near or away from, as in a Pod.
                    properties:
                      nodeAffinity:
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            items:
                              properties:
                                preference:
                                  properties:
                                    matchExpressions:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchFields:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                  type: object
                                weight:
                                  format: int32
                                  type: integer
                              required:
                              - preference
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            properties:
                              nodeSelectorTerms:
                                items:
                                  properties:
                                    matchExpressions:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchFields:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                  type: object
                                type: array
                            required:
                            - nodeSelectorTerms
                            type: object
                        type: object
                      podAffinity:
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            items:
                              properties:
                                podAffinityTerm:
                                  properties:
                                    labelSelector:
                                      properties:
                                        matchExpressions:
                                          items:
                                            properties:
                                              key:
                                                type: string
                                              operator:
                                                type: string
                                              values:
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          type: object
                                      type: object
                                    matchLabelKeys:
                                      items:
                                        type: string
                                      type: array
                                    mismatchLabelKeys:
                                      items:
                                        type: string
                                      type: array
                                    namespaceSelector:
                                      properties:
                                        matchExpressions:
                                          items:
                                            properties:
                                              key:
                                                type: string
                                              operator:
                                                type: string
                                              values:
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          type: object
                                      type: object
                                    namespaces:
                                      items:
                                        type: string
                                      type: array
                                    topologyKey:
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  format: int32
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            items:
                              properties:
                                labelSelector:
                                  properties:
                                    matchExpressions:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  properties:
                                    matchExpressions:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      type: object
                                  type: object
                                namespaces:
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            type: array
                        type: object
                      podAntiAffinity:
                        properties:
                          preferredDuringSchedulingIgnoredDuringExecution:
                            items:
                              properties:
                                podAffinityTerm:
                                  properties:
                                    labelSelector:
                                      properties:
                                        matchExpressions:
                                          items:
                                            properties:
                                              key:
                                                type: string
                                              operator:
                                                type: string
                                              values:
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          type: object
                                      type: object
                                    matchLabelKeys:
                                      items:
                                        type: string
                                      type: array
                                    mismatchLabelKeys:
                                      items:
                                        type: string
                                      type: array
                                    namespaceSelector:
                                      properties:
                                        matchExpressions:
                                          items:
                                            properties:
                                              key:
                                                type: string
                                              operator:
                                                type: string
                                              values:
                                                items:
                                                  type: string
                                                type: array
                                            required:
                                            - key
                                            - operator
                                            type: object
                                          type: array
                                        matchLabels:
                                          additionalProperties:
                                            type: string
                                          type: object
                                      type: object
                                    namespaces:
                                      items:
                                        type: string
                                      type: array
                                    topologyKey:
                                      type: string
                                  required:
                                  - topologyKey
                                  type: object
                                weight:
                                  format: int32
                                  type: integer
                              required:
                              - podAffinityTerm
                              - weight
                              type: object
                            type: array
                          requiredDuringSchedulingIgnoredDuringExecution:
                            items:
                              properties:
                                labelSelector:
                                  properties:
                                    matchExpressions:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      type: object
                                  type: object
                                matchLabelKeys:
                                  items:
                                    type: string
                                  type: array
                                mismatchLabelKeys:
                                  items:
                                    type: string
                                  type: array
                                namespaceSelector:
                                  properties:
                                    matchExpressions:
                                      items:
                                        properties:
                                          key:
                                            type: string
                                          operator:
                                            type: string
                                          values:
                                            items:
                                              type: string
                                            type: array
                                        required:
                                        - key
                                        - operator
                                        type: object
                                      type: array
                                    matchLabels:
                                      additionalProperties:
                                        type: string
                                      type: object
                                  type: object
                                namespaces:
                                  items:
                                    type: string
                                  type: array
                                topologyKey:
                                  type: string
                              required:
                              - topologyKey
                              type: object
                            type: array
                        type: object
                    type: object
                  autoscaling:
                    description: Scales the pods by their use of CPU.
                    properties:
                      maxReplicas:
                        description: The most pods.
                        format: int32
                        maximum: 1000
                        minimum: 1
                        type: integer
                      minReplicas:
                        description: The fewest pods. The default is 1.
                        format: int32
                        maximum: 1000
                        minimum: 1
                        type: integer
                      targetCPUUtilization:
                        description: The use of CPU to hold, as a percentage of the pods' request. The default is 80.
                        format: int32
                        maximum: 10000
                        minimum: 1
                        type: integer
                    required:
                    - maxReplicas
                    type: object
                    x-kubernetes-validations:
                    - message: minReplicas may not exceed maxReplicas
                      rule: "!has(self.minReplicas) || self.minReplicas <= self.maxReplicas"
                  data:
                    description: >-
                      The volume in which relative paths resolve. The default is an empty folder in
                      each pod.
                    properties:
                      configMap:
                        description: A ConfigMap, for scripts and small files. It is read-only.
                        properties:
                          name:
                            description: The object's name.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            type: string
                        required:
                        - name
                        type: object
                      persistentVolumeClaim:
                        description: A claim, for SQLite databases and files.
                        properties:
                          claimName:
                            description: The claim's name.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                            type: string
                          readOnly:
                            description: Whether it is mounted read-only.
                            type: boolean
                        required:
                        - claimName
                        type: object
                    type: object
                    x-kubernetes-validations:
                    - message: set exactly one of persistentVolumeClaim, configMap
                      rule: "(has(self.persistentVolumeClaim) ? 1 : 0) + (has(self.configMap) ? 1 : 0) == 1"
                  distributed:
                    description: >-
                      Has the pods run each large query over files together. All of them must see the
                      same files.
                    properties:
                      above:
                        description: >-
                          The size of the Parquet files that a query must scan to be distributed. The
                          default is 64Mi, and "0" is any size.
                        maxLength: 16
                        pattern: ^[0-9]{1,9}(k|M|G|Ki|Mi|Gi)?$
                        type: string
                    type: object
                  imagePullSecrets:
                    description: The Secrets to pull the runtime's image with.
                    items:
                      description: An object of the same namespace.
                      properties:
                        name:
                          description: The object's name.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                          type: string
                      required:
                      - name
                      type: object
                    maxItems: 16
                    type: array
                  nodeSelector:
                    additionalProperties:
                      type: string
                    description: The labels that a node must have.
                    type: object
                  podAnnotations:
                    additionalProperties:
                      type: string
                    description: Annotations to add to the pods.
                    type: object
                  podLabels:
                    additionalProperties:
                      type: string
                    description: Labels to add to the pods.
                    type: object
                  priorityClassName:
                    description: The pods' PriorityClass.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  replicas:
                    description: >-
                      How many pods run. Without it one starts, and the number is left to whoever
                      scales the Deployment.
                    format: int32
                    maximum: 1000
                    minimum: 0
                    type: integer
                  resources:
                    description: The CPU and memory of each pod.
                    properties:
                      limits:
                        additionalProperties:
                          description: >-
                            IntOrString is a type that can hold an int32 or a string.  When used in JSON or
                            YAML marshalling and unmarshalling, it produces or consumes the inner type. 
                            This allows you to have, for example, a JSON field that can accept a name or number.
                          x-kubernetes-int-or-string: true
                        description: What each pod may not exceed.
                        type: object
                      requests:
                        additionalProperties:
                          description: >-
                            IntOrString is a type that can hold an int32 or a string.  When used in JSON or
                            YAML marshalling and unmarshalling, it produces or consumes the inner type. 
                            This allows you to have, for example, a JSON field that can accept a name or number.
                          x-kubernetes-int-or-string: true
                        description: What each pod is guaranteed.
                        type: object
                    type: object
                  serviceAccountName:
                    description: The service account that the pods run as. Its API token is never mounted.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  tolerations:
                    description: The taints that the pods tolerate, as in a Pod.
                    items:
                      properties:
                        effect:
                          type: string
                        key:
                          type: string
                        operator:
                          type: string
                        tolerationSeconds:
                          format: int64
                          type: integer
                        value:
                          type: string
                      type: object
                    maxItems: 64
                    type: array
                  topologySpreadConstraints:
                    description: How the pods spread over zones and nodes, as in a Pod.
                    items:
                      properties:
                        labelSelector:
                          properties:
                            matchExpressions:
                              items:
                                properties:
                                  key:
                                    type: string
                                  operator:
                                    type: string
                                  values:
                                    items:
                                      type: string
                                    type: array
                                required:
                                - key
                                - operator
                                type: object
                              type: array
                            matchLabels:
                              additionalProperties:
                                type: string
                              type: object
                          type: object
                        matchLabelKeys:
                          items:
                            type: string
                          type: array
                        maxSkew:
                          format: int32
                          type: integer
                        minDomains:
                          format: int32
                          type: integer
                        nodeAffinityPolicy:
                          type: string
                        nodeTaintsPolicy:
                          type: string
                        topologyKey:
                          type: string
                        whenUnsatisfiable:
                          type: string
                      required:
                      - maxSkew
                      - topologyKey
                      - whenUnsatisfiable
                      type: object
                    maxItems: 16
                    type: array
                type: object
                x-kubernetes-validations:
                - message: set replicas or autoscaling, not both
                  rule: "!has(self.replicas) || !has(self.autoscaling)"
              sources:
                description: The databases and folders that hold the data.
                items:
                  description: A database or a folder of files.
                  properties:
                    files:
                      description: Parquet, CSV, JSON and Excel files, in a folder or on S3.
                      properties:
                        path:
                          description: A folder, or s3://BUCKET/PREFIX/. An entity's table is a file or a folder in it.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        s3:
                          description: How to reach the bucket.
                          properties:
                            accessKeyIdFrom:
                              description: The access key's id, from a Secret.
                              properties:
                                secretKeyRef:
                                  description: The Secret and its key.
                                  properties:
                                    key:
                                      description: The key in the Secret.
                                      maxLength: 253
                                      pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                      type: string
                                    name:
                                      description: The Secret's name.
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                      type: string
                                  required:
                                  - key
                                  - name
                                  type: object
                              required:
                              - secretKeyRef
                              type: object
                            allowHttp:
                              description: Whether the endpoint may be plain HTTP.
                              type: boolean
                            endpoint:
                              description: The URL of a store other than Amazon's.
                              maxLength: 1024
                              pattern: ^https?://.+$
                              type: string
                            region:
                              description: The bucket's region.
                              maxLength: 64
                              type: string
                            secretAccessKeyFrom:
                              description: The access key's secret, from a Secret.
                              properties:
                                secretKeyRef:
                                  description: The Secret and its key.
                                  properties:
                                    key:
                                      description: The key in the Secret.
                                      maxLength: 253
                                      pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                      type: string
                                    name:
                                      description: The Secret's name.
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                      type: string
                                  required:
                                  - key
                                  - name
                                  type: object
                              required:
                              - secretKeyRef
                              type: object
                          type: object
                      required:
                      - path
                      type: object
                    mysql:
                      description: A MySQL or MariaDB database.
                      properties:
                        caFrom:
                          description: >-
                            The PEM certificates that the server's must chain to, in place of the system's
                            roots.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        clientCertFrom:
                          description: >-
                            The PEM certificate that Caprail presents to the server, followed by any
                            intermediate ones.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        clientKeyFrom:
                          description: The PEM private key of the client certificate, not encrypted.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        maxConnections:
                          description: The most connections that one pod opens to one database.
                          format: int32
                          maximum: 1024
                          minimum: 1
                          type: integer
                        raisedMessages:
                          description: >-
                            Whether callers see the message of a trigger's or a routine's SIGNAL. Otherwise
                            they get a stock one.
                          type: boolean
                        url:
                          description: A connection URL with no password.
                          maxLength: 1024
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: an inline url may not hold a password; put the url in a Secret and use urlFrom
                            rule: "!self.matches('(?i)(://[^/@]*:[^@?]+@|(^|[?& ])password *=)')"
                        urlFrom:
                          description: A connection URL, from a Secret.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of url, urlFrom
                        rule: "(has(self.url) ? 1 : 0) + (has(self.urlFrom) ? 1 : 0) == 1"
                    name:
                      description: The name that entities and native statements refer to.
                      maxLength: 63
                      pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                      type: string
                    postgres:
                      description: A PostgreSQL database.
                      properties:
                        caFrom:
                          description: >-
                            The PEM certificates that the server's must chain to, in place of the system's
                            roots.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        clientCertFrom:
                          description: >-
                            The PEM certificate that Caprail presents to the server, followed by any
                            intermediate ones.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        clientKeyFrom:
                          description: The PEM private key of the client certificate, not encrypted.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                        maxConnections:
                          description: The most connections that one pod opens to one database.
                          format: int32
                          maximum: 1024
                          minimum: 1
                          type: integer
                        preparedStatements:
                          description: >-
                            Whether statements stay prepared on a connection. The default is true; set
                            false behind PgBouncer in transaction mode.
                          type: boolean
                        raisedMessages:
                          description: >-
                            Whether callers see the message of a trigger's or a function's RAISE EXCEPTION.
                            Otherwise they get a stock one.
                          type: boolean
                        session:
                          description: What the database's own row-level security is told of each caller.
                          properties:
                            claims:
                              description: >-
                                Whether the setting request.jwt.claims has the caller's claims as JSON, and
                                request.tenant its tenant.
                              type: boolean
                            role:
                              description: >-
                                The role that a caller's statements run as. Without it they run as the login
                                user.
                              properties:
                                allowed:
                                  description: >-
                                    The roles that a credential may name. A caller with another, or with none, is
                                    refused.
                                  items:
                                    maxLength: 63
                                    minLength: 1
                                    type: string
                                  maxItems: 256
                                  minItems: 1
                                  type: array
                                anonymous:
                                  description: The role of the anonymous caller, which is refused without one.
                                  maxLength: 63
                                  minLength: 1
                                  type: string
                                from:
                                  description: "What names the role: a claim such as caller.claims.role, or caller.subject or caller.tenant."
                                  maxLength: 256
                                  minLength: 1
                                  type: string
                              required:
                              - allowed
                              - from
                              type: object
                          type: object
                        url:
                          description: A connection URL with no password.
                          maxLength: 1024
                          minLength: 1
                          type: string
                          x-kubernetes-validations:
                          - message: an inline url may not hold a password; put the url in a Secret and use urlFrom
                            rule: "!self.matches('(?i)(://[^/@]*:[^@?]+@|(^|[?& ])password *=)')"
                        urlFrom:
                          description: A connection URL, from a Secret.
                          properties:
                            secretKeyRef:
                              description: The Secret and its key.
                              properties:
                                key:
                                  description: The key in the Secret.
                                  maxLength: 253
                                  pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                  type: string
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                  type: string
                              required:
                              - key
                              - name
                              type: object
                          required:
                          - secretKeyRef
                          type: object
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of url, urlFrom
                        rule: "(has(self.url) ? 1 : 0) + (has(self.urlFrom) ? 1 : 0) == 1"
                    sqlite:
                      description: An embedded SQLite database.
                      properties:
                        path:
                          description: >-
                            The database file. Without it the database is a scratch one, lost when the
                            process ends.
                          maxLength: 1024
                          minLength: 1
                          type: string
                        raisedMessages:
                          description: >-
                            Whether callers see the message of a trigger's RAISE. Otherwise they get a
                            stock one.
                          type: boolean
                        script:
                          description: A file of SQL that creates the database if it is absent.
                          maxLength: 1024
                          minLength: 1
                          type: string
                      type: object
                      x-kubernetes-validations:
                      - message: set path, script or both
                        rule: has(self.path) || has(self.script)
                    tenants:
                      description: Tenants that have a database of their own, with the same tables.
                      items:
                        description: One tenant's own database.
                        properties:
                          path:
                            description: "For sqlite: the database file. The source's script creates it if it is absent."
                            maxLength: 1024
                            minLength: 1
                            type: string
                          tenant:
                            description: The tenant's name.
                            maxLength: 256
                            minLength: 1
                            type: string
                          url:
                            description: "For postgres and mysql: a connection URL with no password."
                            maxLength: 256
                            minLength: 1
                            type: string
                            x-kubernetes-validations:
                            - message: an inline url may not hold a password; put the url in a Secret and use urlFrom
                              rule: "!self.matches('(?i)(://[^/@]*:[^@?]+@|(^|[?& ])password *=)')"
                          urlFrom:
                            description: "For postgres and mysql: a connection URL, from a Secret."
                            properties:
                              secretKeyRef:
                                description: The Secret and its key.
                                properties:
                                  key:
                                    description: The key in the Secret.
                                    maxLength: 253
                                    pattern: ^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$
                                    type: string
                                  name:
                                    description: The Secret's name.
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                                    type: string
                                required:
                                - key
                                - name
                                type: object
                            required:
                            - secretKeyRef
                            type: object
                        required:
                        - tenant
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of url, urlFrom, path
                          rule: "(has(self.url) ? 1 : 0) + (has(self.urlFrom) ? 1 : 0) + (has(self.path) ? 1 : 0) == 1"
                      maxItems: 256
                      type: array
                      x-kubernetes-list-map-keys:
                      - tenant
                      x-kubernetes-list-type: map
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of postgres, mysql, sqlite, files
                    rule: "(has(self.postgres) ? 1 : 0) + (has(self.mysql) ? 1 : 0) + (has(self.sqlite) ? 1 : 0) + (has(self.files) ? 1 : 0) == 1"
                maxItems: 16
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              state:
                description: >-
                  Where the executions of functions are kept. The default is a scratch database
                  in each pod.
                properties:
                  retention:
                    description: How long an execution is kept. The default is 24h.
                    maxLength: 32
                    pattern: ^([0-9]{1,6}(ms|s|m|h|d))+$
                    type: string
                  source:
                    description: >-
                      The name of a PostgreSQL or SQLite source. The default is a scratch database in
                      each pod.
                    maxLength: 63
                    pattern: ^[a-zA-Z][-_a-zA-Z0-9]*$
                    type: string
                  visibleTo:
                    description: "Who may read an execution: every caller of its tenant, or only the caller that started it. The default is tenant."
                    enum:
                    - tenant
                    - caller
                    type: string
                type: object
            type: object
          status:
            description: What has happened to a Capability.
            properties:
              actions:
                description: How many Actions it has, inherited ones included.
                format: int32
                type: integer
              conditions:
                description: >-
                  Ready means that what the spec asks for has happened. Otherwise Reconciling or
                  Stalled says whether it will.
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
              enabledTenants:
                description: The tenants that may call.
                items:
                  type: string
                type: array
              observedGeneration:
                description: The generation that this status describes; -1 until the operator has seen one.
                format: int64
                type: integer
              phase:
                description: Where the Capability is in its lifecycle.
                enum:
                - DRAFT
                - VALID
                - ENABLED
                - DISABLED
                - DELETED
                type: string
              readyReplicas:
                description: How many pods are ready.
                format: int32
                type: integer
              revision:
                description: A hash of the definition and the access that pods are to serve.
                type: string
              url:
                description: "Where it is served: at its route if that has a host, else inside the cluster."
                type: string
              warnings:
                description: What is allowed but probably a mistake. A warning does not affect Ready.
                items:
                  type: string
                type: array
              wasEnabled:
                description: Whether it has ever been enabled, which tells DISABLED from VALID.
                type: boolean
            type: object
            default:
              observedGeneration: -1
        required:
        - spec
        title: Capability
        type: object
        x-kubernetes-validations:
        - rule: >-
            size(self.metadata.name) <= 50 &&
            self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
          message: "metadata.name must be a DNS label of at most 50 characters: lower-case letters, digits and '-', starting with a letter"
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Phase
      type: string
      jsonPath: .status.phase
    - name: Actions
      type: integer
      jsonPath: .status.actions
    - name: Pods
      type: integer
      jsonPath: .status.readyReplicas
    - name: URL
      type: string
      jsonPath: .status.url
    - name: Revision
      type: string
      jsonPath: .status.revision
      priority: 1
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
