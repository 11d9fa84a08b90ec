# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a community drifts away, and later has hardly a tie left
    interval: 1m
    input_series:
      - { series: 'sparsiflow_community_changes_total{instance="a", kind="isolating"}', values: 0x29 1x150 }
      - { series: 'sparsiflow_detached_communities{instance="a"}', values: NaN NaN NaN 1x56 2x120 }
      - { series: 'sparsiflow_community_changes_total{instance="b", kind="isolating"}', values: 0x180 }
      - { series: 'sparsiflow_detached_communities{instance="b"}', values: 0x59 1x120 }
    alert_rule_test:
      - { eval_time: 29m, alertname: CommunityIsIsolating }
      - eval_time: 30m
        alertname: CommunityIsIsolating
        exp_alerts:
          - exp_labels: { instance: a, kind: isolating, severity: info }
            exp_annotations:
              summary: A large community is losing its ties to the rest. The page names it.
      - { eval_time: 50m, alertname: CommunityIsIsolating }
      - { eval_time: 62m, alertname: CommunityHasBrokenAway }
      # Instance b has gained a separate group, which never had ties to lose.
      - eval_time: 66m
        alertname: CommunityHasBrokenAway
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: A large community has hardly a tie left to the rest. The page lists it with a conductance below 1%.
      - { eval_time: 125m, alertname: CommunityHasBrokenAway }

  - name: communities split, merge, come and go, and one is apart for two minutes
    interval: 1m
    input_series:
      - { series: 'sparsiflow_community_changes_total{kind="isolating"}', values: 0x60 }
      - { series: 'sparsiflow_community_changes_total{kind="split"}', values: 0+1x60 }
      - { series: 'sparsiflow_community_changes_total{kind="merged"}', values: 0+1x60 }
      - { series: 'sparsiflow_community_changes_total{kind="born"}', values: 0+2x60 }
      - { series: 'sparsiflow_community_changes_total{kind="gone"}', values: 0+2x60 }
      - { series: sparsiflow_detached_communities, values: 0x29 1 1 0x28 }
    alert_rule_test:
      - { eval_time: 31m, alertname: CommunityIsIsolating }
      - { eval_time: 31m, alertname: CommunityHasBrokenAway }
      - { eval_time: 36m, alertname: CommunityHasBrokenAway }

  - name: a restart raises nothing again
    interval: 1m
    input_series:
      - { series: 'sparsiflow_community_changes_total{kind="isolating"}', values: 0 1x99 _ _ 0x20 }
      - { series: sparsiflow_detached_communities, values: 1x100 _ _ NaN 1x19 }
    alert_rule_test:
      - { eval_time: 110m, alertname: CommunityIsIsolating }
      - { eval_time: 110m, alertname: CommunityHasBrokenAway }

  - name: a doubted graph moves to another member of its group, and a standby is quiet
    interval: 1m
    input_series:
      - { series: 'sparsiflow_graphs_doubted{job="shops", instance="a"}', values: 0x9 1x9 stale }
      - { series: 'sparsiflow_graphs_doubted{job="shops", instance="b"}', values: 0x19 1x9 0x9 }
      - { series: 'sparsiflow_graphs_doubted{job="regions", instance="standby"}', values: 0x40 }
      - { series: 'sparsiflow_partitions{job="regions", instance="standby"}', values: 0x40 }
    alert_rule_test:
      - { eval_time: 12m, alertname: GraphsAreDoubted }
      - eval_time: 21m
        alertname: GraphsAreDoubted
        exp_alerts:
          - exp_labels: { job: shops, severity: warning }
            exp_annotations:
              summary: Some graphs are not vouched for. The page and /api/v1/graphs?doubted=true list them.
      - { eval_time: 31m, alertname: GraphsAreDoubted }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 35m, exp_samples: [] }
