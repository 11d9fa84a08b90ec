apiVersion: v2
name: sparsiflow
description: Runs `sparsiflow run`, for one graph or as a group with a graph for each key
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
