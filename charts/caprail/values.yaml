# The operator's image. An empty tag is the chart's appVersion.
image:
  repository: caprail-operator
  tag: ""
  pullPolicy: IfNotPresent

runtime:
  # The image that serves each Capability.
  image:
    repository: caprail
    tag: ""
    pullPolicy: IfNotPresent
  # Environment variables for every Capability's pods, as in a container's env: OTEL_EXPORTER_OTLP_ENDPOINT, RUST_LOG.
  env: []

compiler:
  # The image that compiles functions.
  image:
    repository: caprail-compiler
    tag: ""
    pullPolicy: IfNotPresent

# One replica is the leader. The others keep warm caches for failover.
replicas: 1

# The only namespaces that the operator watches and has permissions in. Empty is all of them.
namespaces: []

# The operator's log filter, such as info or caprail_operator=debug.
log: info

crds:
  install: true
  # Deleting a CRD deletes every object of its kind, so an uninstall leaves the CRDs.
  keep: true

userRoles:
  # The viewer, editor and admin ClusterRoles.
  create: true
  # Aggregates them into Kubernetes' own view, edit and admin roles.
  aggregate: true

enablementPolicy:
  # Requires the RBAC verb `enable` to change a Capability's enabledFor, including with kubectl.
  enabled: false

registry:
  # The HTTP API over the three kinds. With neither value below, only kubectl port-forward reaches it.
  enabled: true
  tls:
    # A kubernetes.io/tls Secret in the release's namespace. The registry then has a Service, on port 443.
    secretName: ""
  # Gives it a Service without TLS, on port 80. Callers' tokens cross the network, so encrypt it some other way.
  allowPlaintext: false

serviceMonitor:
  # Has the Prometheus Operator scrape the operator, and through a PodMonitor every Capability's pods.
  enabled: false
  labels: {}

networkPolicy:
  # Gives the operator's pods and each Capability's a NetworkPolicy. It restricts ingress, not egress.
  enabled: false
  # Each of these is a list of peers, as in a NetworkPolicy's `from`.
  # Who may call the Capabilities. Empty is anyone.
  apiFrom: []
  # Who may call the registry's Service, if it has one. Empty is anyone.
  registryFrom: []
  # Who may reach the admin ports, which serve the metrics. Empty is nobody but the operator.
  metricsFrom: []

# The rest is about the operator's own pods. A Capability's are set in its spec.runtime.
resources:
  requests:
    cpu: 20m
    memory: 64Mi
imagePullSecrets: []
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
