# Every field that Caprail's own types declare, set at least once.
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: depot}
spec:
  description: Parcels and their scans
  category: logistics
  extends: common
  sources:
    - name: parcels
      postgres:
        urlFrom: {secretKeyRef: {name: depot, key: url}}
        caFrom: {secretKeyRef: {name: depot, key: ca.crt}}
        clientCertFrom: {secretKeyRef: {name: depot, key: tls.crt}}
        clientKeyFrom: {secretKeyRef: {name: depot, key: tls.key}}
        raisedMessages: true
        maxConnections: 8
        preparedStatements: false
        session: {claims: true, role: {from: caller.claims.role, allowed: [authenticated], anonymous: anon}}
      tenants:
        - {tenant: north, url: "postgres://depot@north/depot"}
        - {tenant: south, urlFrom: {secretKeyRef: {name: depot, key: south}}}
    - name: drivers
      mysql: {url: "mysql://depot@staff/staff", maxConnections: 2, raisedMessages: true}
    - name: notes
      sqlite: {path: notes.db, script: notes.sql, raisedMessages: true}
      tenants: [{tenant: north, path: north.db}]
    - name: scans
      files:
        path: s3://scans/2026/
        s3:
          endpoint: http://store.example.com
          region: eu-west-1
          allowHttp: true
          accessKeyIdFrom: {secretKeyRef: {name: store, key: id}}
          secretAccessKeyFrom: {secretKeyRef: {name: store, key: secret}}
  entities:
    - name: parcels
      description: One parcel
      source: parcels
      schema: depot
      table: parcel
      key: [id]
      tenantColumn: region
      rules:
        - {operations: [read, delete], scopes: [scan], where: sender eq @subject}
        - {operations: [create, update], check: weight gt 0, fields: [weight]}
      fields:
        - {name: id, column: parcel_id, asString: true, description: Its barcode}
        - {name: cost, hidden: true, readOnly: true}
      relations:
        - {name: scans, entity: scans, join: {id: parcel}}
        - {name: itself, via: [scans, item]}
      changes: {retention: 12h}
    - name: scans
      source: scans
      table: scans.csv
      tenantVia: item
      csv: {delimiter: ";", decimalSeparator: ",", encoding: utf-8, headerRow: 2, dateFormat: "%d.%m.%Y"}
      fields: [{name: postcode, type: string}]
      relations: [{name: item, entity: parcels, join: {parcel: id}}]
    - {name: staff, source: drivers, table: staff, shared: true}
  restrictions:
    filterFunctions: [eq, and]
    filterableProperties: [id]
    requiredFilters: [id]
    sortableProperties: []
    sortAscendingAllowed: true
    sortDescendingAllowed: false
    searchRestrictions: {searchable: false, searchableProperties: []}
    topSupported: true
    maxTop: 50
    skipSupported: false
    selectSupport: true
    selectableProperties: [id]
    expandSupport: true
    expandableProperties: [scans]
  auth:
    anonymous: {tenant: north, scopes: []}
    apiKeys:
      - {name: sorter, tenant: south, scopes: [scan], claims: {team: night, gates: [1, 2]}, keyFrom: {secretKeyRef: {name: keys, key: sorter}}}
    jwt:
      issuer: https://id.example.com
      audience: depot
      jwksUrl: https://id.example.com/keys
      tenantClaim: region
      scopesClaim: roles
    issuers:
      - {issuer: "https://partner.example.com", audience: depot, audienceClaim: client_id, subjectPrefix: "partner:", caFrom: {secretKeyRef: {name: keys, key: ca}}}
    membership: {entity: staff, subject: sender, tenant: region, scopes: state}
  enabledFor: [north, south]
  cors: {origins: ["https://app.example.com", "http://[::1]:3000"], maxAge: 600}
  state: {source: notes, visibleTo: caller}
  route:
    ingress: {className: public, host: api.example.com, tlsSecretName: api, annotations: {a: b}}
  runtime:
    autoscaling: {minReplicas: 2, maxReplicas: 4, targetCPUUtilization: 70}
    resources: {requests: {cpu: 1}, limits: {memory: 1024Mi}}
    data: {persistentVolumeClaim: {claimName: depot, readOnly: false}}
    distributed: {above: 256Mi}
    podLabels: {team: depot}
    podAnnotations: {a: b}
    serviceAccountName: depot
    imagePullSecrets: [{name: pull}]
    nodeSelector: {disk: fast}
    tolerations: [{key: spot, operator: Exists}]
    affinity: {podAntiAffinity: {}}
    topologySpreadConstraints: [{maxSkew: 1, topologyKey: zone, whenUnsatisfiable: ScheduleAnyway}]
    priorityClassName: high
---
apiVersion: caprail.dev/v1alpha1
kind: Capability
metadata: {name: common}
spec:
  auth:
    jwt: {issuer: depot, audience: depot, keyFrom: {secretKeyRef: {name: keys, key: jwt}}}
  route:
    httpRoute:
      parentRefs:
        - {group: gateway.networking.k8s.io, kind: Gateway, namespace: edge, name: public, sectionName: https, port: 443}
      hostnames: [api.example.com]
      annotations: {a: b}
  runtime: {replicas: 1, data: {configMap: {name: data}}}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: depot-parcels}
spec:
  capability: depot
  name: parcels
  entity: {name: parcels, operations: [list, get, create, update, delete]}
  pipeline:
    pre:
      - validate: {schema: {type: object, properties: {weight: {minimum: 0.5, default: null}}}}
      - set: {sender: {from: caller.subject, on: [create]}, state: {value: new}, note: {value: null}}
    post:
      - rename: {kg: weight}
      - compute: {grams: weight * 1000}
      - mask: [address]
  restrictions: {maxTop: 10}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: heaviest}
spec:
  capability: depot
  description: The heaviest parcel of a day
  path: days/{day}/heaviest
  parameters:
    - {name: day, type: date, required: true, description: The day of the scan}
    - {name: least, type: number, required: false, default: 0.5}
  sql: {query: SELECT id FROM parcels, single: true}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: sweep}
spec:
  capability: depot
  sql: {source: parcels, native: CALL sweep(), writes: true, allTenants: true}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: briefing}
spec:
  capability: depot
  prompt: {template: Sum up the day's scans}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: label}
spec:
  capability: depot
  function: {language: assemblyscript, source: "export function handle(): void {}", timeout: 2s}
  pipeline: {pre: [{function: weigh}], post: [{function: weigh}]}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: weigh}
spec:
  capability: depot
  function: {language: wasm, module: AGFzbQEAAAA=}
---
apiVersion: caprail.dev/v1alpha1
kind: Action
metadata: {name: remarks}
spec:
  capability: depot
  documents: {source: notes, pattern: "parcels/{id}/remarks", bind: {id: {from: caller.claims.parcel}}, indexes: [{fields: [{field: at, order: desc}]}]}
---
apiVersion: caprail.dev/v1alpha1
kind: Package
metadata: {name: sorters}
spec:
  capability: depot
  description: For the sorting machines
  version: v2
  protocols: [rest, odata, gql, mcp, query, stream, ws, docs]
  actions: [parcels]
  selector:
    matchLabels: {tier: machines}
    matchExpressions: [{key: stage, operator: NotIn, values: [trial]}]
  allowWrites: false
  scopes: [scan]
  tenants: [south]
  auth: [jwt, apiKey, anonymous]
  restrictions: {expandSupport: false}
  rateLimit: {requestsPerSecond: 20, burst: 40}
