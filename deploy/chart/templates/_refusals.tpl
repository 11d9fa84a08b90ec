{{/* Refuses values that cannot work together. values.schema.json checks each alone, and `run` checks its own flags. */}}
{{- define "sparsiflow.refusals" -}}
{{- $settings := .Values.settings -}}

{{- if not .Values.image -}}
  {{- fail "image is required: build the Dockerfile, and push it to a registry of yours" -}}
{{- end -}}
{{- range $name := list "bootstrap-servers" "output-topic" (get $settings "delta-topic" | empty | ternary "input-topic" "delta-topic") -}}
  {{- if not (or (get $settings $name) (hasKey $.Values.secretEnv (include "sparsiflow.variable" $name))) -}}
    {{- fail (printf "settings.%s is required" $name) -}}
  {{- end -}}
{{- end -}}

{{- range $name, $cause := dict
  "http" "the probes and the Service expect port 9464"
  "config" "all settings belong in the values"
  "until-caught-up" "Kubernetes would start the pod again each time that it ends"
-}}
  {{- if get $settings $name -}}
    {{- fail (printf "settings.%s is refused: %s" $name $cause) -}}
  {{- end -}}
{{- end -}}
{{- if eq (toString $settings.transport) "file" -}}
  {{- fail "settings.transport cannot be file: a pod needs a broker" -}}
{{- end -}}

{{- if get $settings "graph-field" -}}
  {{- range $name := list "delta-topic" "whole-every" -}}
    {{- if get $settings $name -}}
      {{- fail (printf "settings.%s does not work with settings.graph-field" $name) -}}
    {{- end -}}
  {{- end -}}
  {{- if eq (toString $settings.engine) "paper" -}}
    {{- fail "settings.engine cannot be paper with settings.graph-field" -}}
  {{- end -}}
{{- else -}}
  {{- range $name := list "group" "max-graphs" -}}
    {{- if get $settings $name -}}
      {{- fail (printf "settings.%s needs settings.graph-field" $name) -}}
    {{- end -}}
  {{- end -}}
  {{- if gt (int .Values.replicas) 1 -}}
    {{- fail "replicas must be 1 for one graph; several need settings.graph-field, and settings.group to share the work" -}}
  {{- end -}}
{{- end -}}

{{- with get $settings "state-dir" -}}
  {{- if not (regexMatch "^(s3a?|gs|az|adl|azure|abfss?|https)://[^/]" (toString .)) -}}
    {{- fail "settings.state-dir must be a URL of S3, GCS or Azure; leave it out to keep the checkpoints on the volume" -}}
  {{- end -}}
  {{- if or $.Values.volume.existingClaim $.Values.volume.storageClass -}}
    {{- fail "give settings.state-dir or volume, not both" -}}
  {{- end -}}
{{- end -}}

{{/* Whoever may read the Deployment or the release sees the values, so they hold no secret. */}}
{{- range $name, $value := $settings -}}
  {{- $variable := include "sparsiflow.variable" $name -}}
  {{- $holdsLogin := regexMatch "(?i)://[^/\"]*:[^/\"]*@|(password|secret|key\\.pem)\\s*=|[?&]sig=" (toRawJson $value) -}}
  {{- if or (regexMatch "(password|secret|token)$" $name) $holdsLogin -}}
    {{- fail (printf "settings.%s holds a secret; name a Secret in secretEnv, as for %s" $name $variable) -}}
  {{- end -}}
  {{- if and $value (hasKey $.Values.secretEnv $variable) -}}
    {{- fail (printf "give settings.%s or secretEnv.%s, not both" $name $variable) -}}
  {{- end -}}
  {{- if and (kindIs "float64" $value) (ge (float64 $value) 9007199254740992.0) -}}
    {{- fail (printf "settings.%s must be in quotes, since Helm rounds so large a number" $name) -}}
  {{- end -}}
{{- end -}}
{{- range $name, $_ := .Values.env -}}
  {{- if regexMatch "(?i)(PASSWORD|SECRET|TOKEN|KEY)$" $name -}}
    {{- fail (printf "env.%s holds a secret; name a Secret in secretEnv" $name) -}}
  {{- else if hasPrefix "SPARSIFLOW_" $name -}}
    {{- fail (printf "env.%s belongs in settings" $name) -}}
  {{- else if hasKey $.Values.secretEnv $name -}}
    {{- fail (printf "give env.%s or secretEnv.%s, not both" $name $name) -}}
  {{- end -}}
{{- end -}}
{{- range $name := list "state-dir" "graph-field" "group" "http" -}}
  {{- if hasKey $.Values.secretEnv (include "sparsiflow.variable" $name) -}}
    {{- fail (printf "secretEnv.%s is refused: the chart must know this setting" (include "sparsiflow.variable" $name)) -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* The variable of a setting. */}}
{{- define "sparsiflow.variable" -}}
SPARSIFLOW_{{ . | upper | replace "-" "_" }}
{{- end -}}
