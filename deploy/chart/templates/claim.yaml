{{- if not (or (get .Values.settings "state-dir") .Values.volume.existingClaim) -}}
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ include "sparsiflow.name" . }}
  labels: {{- include "sparsiflow.labels" . | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep # the input may have expired, and then this is the only copy of the graph
spec:
  accessModes: [{{ include "sparsiflow.shared" . | empty | ternary "ReadWriteOnce" "ReadWriteMany" }}]
  resources:
    requests: {storage: {{ quote .Values.volume.size }}}
  {{- with .Values.volume.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}
