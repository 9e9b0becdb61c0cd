{{- $name := include "caprail.operator" . -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "caprail.labels" . | nindent 4 }}
---
# The operator has no right to read Secrets: the kubelet mounts them into the pods.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "caprail.labels" . | nindent 4 }}
rules:
  - apiGroups: [caprail.dev]
    resources: [capabilities, actions, packages]
    verbs: [list, watch]
  - apiGroups: [caprail.dev]
    resources: [capabilities/status, actions/status, packages/status]
    verbs: [patch]
  # Asked of whoever sets blockOwnerDeletion, where owner references are enforced.
  - apiGroups: [caprail.dev]
    resources: [capabilities/finalizers]
    verbs: [update]
  {{- $children := dict
    "" "configmaps, services"
    "apps" "deployments"
    "autoscaling" "horizontalpodautoscalers"
    "policy" "poddisruptionbudgets"
    "networking.k8s.io" "ingresses"
    "gateway.networking.k8s.io" "httproutes" }}
  {{- range $group, $resources := $children }}
  - apiGroups: [{{ quote $group }}]
    resources: [{{ $resources }}]
    verbs: [get, list, watch, create, patch, delete]
  {{- end }}
  # With the policies switched off, it only clears away those that it made before.
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [list, watch, delete{{ if .Values.networkPolicy.enabled }}, get, create, patch{{ end }}]
  # For the token of a Capability's workers. Add no verb: the response to a patch or a deletion can hold the Secret.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  # An annotation on a pod makes the kubelet refresh its manifests at once.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, patch]
  # A function compiles in a Job that has no credential, and prints its result.
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [list, watch, create, delete]
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
{{- range $namespace := .Values.namespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ if $namespace }}RoleBinding{{ else }}ClusterRoleBinding{{ end }}
metadata:
  name: {{ $name }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "caprail.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $name }}
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ $.Release.Namespace }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace }}
  labels: {{- include "caprail.labels" . | nindent 4 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace }}
  labels: {{- include "caprail.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ $name }}-lease
subjects:
  - kind: ServiceAccount
    name: {{ $name }}
    namespace: {{ .Release.Namespace }}
