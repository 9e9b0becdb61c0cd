{{/* The prefix of every object's name. It is truncated so that the longest suffix fits. */}}
{{- define "caprail.name" -}}
{{- $name := ternary .Release.Name (printf "%s-caprail" .Release.Name) (contains "caprail" .Release.Name) -}}
{{- $name | trunc 50 | trimSuffix "-" -}}
{{- end }}

{{/* The operator's Deployment, service account, roles and Lease. */}}
{{- define "caprail.operator" -}}
{{ include "caprail.name" . }}-operator
{{- end }}

{{/* A selector is immutable, so this holds nothing that an upgrade changes. */}}
{{- define "caprail.selector" -}}
app.kubernetes.io/name: caprail-operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "caprail.labels" -}}
{{ include "caprail.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* An image's reference, from (list $ IMAGE). */}}
{{- define "caprail.image" -}}
{{- $image := last . -}}
{{ $image.repository }}:{{ $image.tag | default (first .).Chart.AppVersion }}
{{- end }}

{{/* The scheme of the registry's Service: https, http, or empty if it has no Service. */}}
{{- define "caprail.registryScheme" -}}
{{- with .Values.registry -}}
{{- if and .enabled .tls.secretName }}https{{ else if and .enabled .allowPlaintext }}http{{ end -}}
{{- end -}}
{{- end }}
