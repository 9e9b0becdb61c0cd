{{/* The rules of each Capability's policy. The operator creates those, since only it knows the namespaces. */}}
{{- define "caprail.runtimeIngress" -}}
- ports: [{port: http}]
  from: {{ toJson .Values.networkPolicy.apiFrom }}
- ports: [{port: admin}]
  from:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: {{ quote .Release.Namespace }}
      podSelector:
        matchLabels: {{- include "caprail.selector" . | nindent 10 }}
    {{- range .Values.networkPolicy.metricsFrom }}
    - {{ toJson . }}
    {{- end }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "caprail.operator" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "caprail.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "caprail.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  {{- if or .Values.networkPolicy.metricsFrom (include "caprail.registryScheme" .) }}
  ingress:
    {{- with .Values.networkPolicy.metricsFrom }}
    - ports: [{port: admin}]
      from: {{ toJson . }}
    {{- end }}
    {{- if include "caprail.registryScheme" . }}
    - ports: [{port: registry}]
      {{- with .Values.networkPolicy.registryFrom }}
      from: {{ toJson . }}
      {{- end }}
    {{- end }}
  {{- end }}
{{- end }}
