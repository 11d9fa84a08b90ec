{{- include "sparsiflow.refusals" . -}}
{{- $onVolume := not (get .Values.settings "state-dir") -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "sparsiflow.name" . }}
  labels: {{- include "sparsiflow.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.replicas }}
  strategy:
    # A lone operator has to write its last checkpoint before its successor starts.
    type: {{ include "sparsiflow.shared" . | empty | ternary "Recreate" "RollingUpdate" }}
  progressDeadlineSeconds: 2400 # beyond the startup probe's patience
  selector:
    matchLabels: {{- include "sparsiflow.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "sparsiflow.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      # A Service named sparsiflow would set SPARSIFLOW_PORT and more, which `run` refuses as unknown settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      {{- with .Values.serviceAccountName }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
        {{- with .Values.user }}
        runAsUser: {{ int . }}
        runAsGroup: {{ int . }}
        fsGroup: {{ int . }}
        fsGroupChangePolicy: OnRootMismatch
        {{- end }}
      containers:
        - name: operator
          image: {{ quote .Values.image }}
          args:
            - run
            - --http=0.0.0.0:9464
            {{- if $onVolume }}
            - --state-dir=/state/checkpoints
            {{- end }}
            {{- include "sparsiflow.flags" . | trim | nindent 12 }}
          {{- if or .Values.env .Values.secretEnv }}
          env:
            {{- range $name, $value := .Values.env }}
            - name: {{ quote $name }}
              value: {{ include "sparsiflow.literal" $value }}
            {{- end }}
            {{- range $name, $reference := .Values.secretEnv }}
            - name: {{ quote $name }}
              valueFrom:
                secretKeyRef: {{ toJson $reference }}
            {{- end }}
          {{- end }}
          ports:
            - {name: http, containerPort: 9464}
          # /healthz may fail while a large checkpoint loads, so it counts only once the pod has been ready.
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 360
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            {{- if $onVolume }}
            - {name: state, mountPath: /state}
            {{- end }}
            {{- range $number, $name := .Values.secretFiles }}
            - {name: secret-{{ $number }}, mountPath: /secrets/{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        - name: tmp # on disk, since a checkpoint passes through it on its way to an object store
          emptyDir: {}
        {{- if $onVolume }}
        - name: state
          persistentVolumeClaim:
            claimName: {{ .Values.volume.existingClaim | default (include "sparsiflow.name" .) | quote }}
        {{- end }}
        {{- range $number, $name := .Values.secretFiles }}
        - name: secret-{{ $number }}
          secret: {secretName: {{ quote $name }}}
        {{- end }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ quote . }}
        {{- end }}
      {{- end }}
      {{- range $name, $value := pick .Values "nodeSelector" "tolerations" "affinity" }}
      {{- with $value }}
      {{ $name }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
