apiVersion: v1
kind: Service
metadata:
  name: {{ include "sparsiflow.name" . }}
  labels: {{- include "sparsiflow.labels" . | nindent 4 }}
spec:
  selector: {{- include "sparsiflow.selector" . | nindent 4 }}
  ports:
    - {name: http, port: 9464, targetPort: http}
