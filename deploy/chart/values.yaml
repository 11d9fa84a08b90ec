# docs/deploying.md has examples.

# Required: the image that you have built from the Dockerfile, with its tag.
image: ""
imagePullSecrets: []

# The flags of `sparsiflow run`, without their dashes. A list repeats a flag, and `true` gives a switch.
# bootstrap-servers, input-topic and output-topic are required. With state-dir, a URL, no volume is used.
settings: {}

# More than one needs settings.graph-field. With settings.group they share the work; without it, the others stand by.
replicas: 1

# Holds the checkpoints, unless settings.state-dir is given. Several replicas need one that is ReadWriteMany.
volume:
  existingClaim: "" # without it the chart makes a claim, which outlives the release
  size: 10Gi
  storageClass: ""

# Variables that hold no secret, such as AWS_REGION.
env: {}
# Variables from Secrets, such as SPARSIFLOW_SASL_PASSWORD: {name: kafka-user, key: password}
secretEnv: {}
# Names of Secrets. Each is mounted at /secrets/NAME, with a file for each key.
secretFiles: []
# An account of yours, for an object store that trusts the pod's identity.
serviceAccountName: ""

# The memory limit is required, since the state may grow to a quarter of it by default.
resources:
  requests: {cpu: "1", memory: 4Gi}
  limits: {memory: 4Gi}

# The time that a pod has for its last checkpoint.
terminationGracePeriodSeconds: 120
# Any user but root will do. Set null where the cluster assigns one.
user: 10001

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
