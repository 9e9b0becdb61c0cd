# Every value of the chart, away from its default where that shows in what is rendered.
image: {repository: example.com/operator, tag: "1", pullPolicy: Always}
runtime:
  image: {repository: example.com/runtime, tag: "2", pullPolicy: Always}
  env: [{name: RUST_LOG, value: debug}]
compiler:
  image: {repository: example.com/compiler, tag: "3", pullPolicy: Always}
replicas: 2
namespaces: [shop]
log: debug
crds: {install: false, keep: false}
userRoles: {create: true, aggregate: false}
enablementPolicy: {enabled: true}
registry:
  enabled: true
  tls: {secretName: registry-tls}
  allowPlaintext: false
serviceMonitor: {enabled: true, labels: {release: monitoring}}
networkPolicy:
  enabled: true
  apiFrom: [{podSelector: {matchLabels: {role: gateway}}}]
  registryFrom: [{podSelector: {matchLabels: {role: portal}}}]
  metricsFrom: [{podSelector: {matchLabels: {role: prometheus}}}]
resources: {requests: {cpu: 50m, memory: 96Mi}}
imagePullSecrets: [{name: pull}]
podLabels: {team: platform}
podAnnotations: {example.com/owner: platform}
nodeSelector: {disk: fast}
tolerations: [{key: spot, operator: Exists}]
affinity:
  nodeAffinity:
    preferredDuringSchedulingIgnoredDuringExecution:
      - {weight: 1, preference: {matchExpressions: [{key: zone, operator: Exists}]}}
priorityClassName: high
