{{/* The name of every object. A Service's name has no dot and starts with a letter, unlike a release's. */}}
{{- define "sparsiflow.name" -}}
{{- $release := .Release.Name | replace "." "-" -}}
{{- hasPrefix "sparsiflow" $release | ternary $release (print "sparsiflow-" $release) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "sparsiflow.selector" -}}
app.kubernetes.io/name: sparsiflow
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "sparsiflow.labels" -}}
{{ include "sparsiflow.selector" . }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end -}}

{{/* Not empty if several pods may use the checkpoints at once. */}}
{{- define "sparsiflow.shared" -}}
{{- if or .Values.settings.group (gt (int .Values.replicas) 1) }}true{{ end -}}
{{- end -}}

{{/* A quoted argument or variable. Kubernetes would expand $(NAME) in it, and turns $$ into $. */}}
{{- define "sparsiflow.literal" -}}
{{- . | replace "$" "$$" | toJson -}}
{{- end -}}

{{/* The settings as a list of flags. toJson spells a million in full, where print would give 1e+06. */}}
{{- define "sparsiflow.flags" -}}
{{- range $name, $given := .Values.settings }}
  {{- range $value := kindIs "slice" $given | ternary $given (list $given) }}
    {{- if kindIs "bool" $value }}
      {{- if $value }}
- --{{ $name }}
      {{- end }}
    {{- else if kindIs "string" $value }}
      {{- if $value }}
- {{ include "sparsiflow.literal" (printf "--%s=%s" $name $value) }}
      {{- end }}
    {{- else if not (kindIs "invalid" $value) }}
- --{{ $name }}={{ toJson $value }}
    {{- end }}
  {{- end }}
{{- end }}
{{- end -}}
