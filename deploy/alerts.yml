# Prometheus rules for communities that break away, and for doubted graphs. Name this file under `rule_files`.
# An operator with --graph-field has no metrics of communities, so only the last rule applies to it.
groups:
  - name: sparsiflow
    rules:
      # A report tells each change once, so this counts changes and needs no `for`.
      - alert: CommunityIsIsolating
        expr: increase(sparsiflow_community_changes_total{kind="isolating"}[15m]) > 0
        labels:
          severity: info
        annotations:
          summary: A large community is losing its ties to the rest. The page names it.

      # The second half leaves out a group that was apart from its beginning.
      - alert: CommunityHasBrokenAway
        expr: |
          (sparsiflow_detached_communities > min_over_time(sparsiflow_detached_communities[1h]))
            and ignoring (kind)
          (increase(sparsiflow_community_changes_total{kind=~"isolating|split"}[1d]) > 0)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A large community has hardly a tie left to the rest. The page lists it with a conductance below 1%.

      # A standby owns no graph, so it counts 0. Without `instance`, the alert lasts when another member takes over.
      - alert: GraphsAreDoubted
        expr: sum by (namespace, job) (sparsiflow_graphs_doubted) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Some graphs are not vouched for. The page and /api/v1/graphs?doubted=true list them.
