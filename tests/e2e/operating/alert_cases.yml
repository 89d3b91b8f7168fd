# For `promtool test rules`: each alert fires for the proxy "bad", and none for "good".
rule_files: [../../../packaging/monitoring/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="pgkeyset", instance="good"}', values: 1x60}
      - {series: 'up{job="pgkeyset", instance="bad"}', values: 0x60}
      - {series: 'pgkeyset_upstream_ok{instance="good"}', values: 1x60}
      - {series: 'pgkeyset_upstream_ok{instance="bad"}', values: 1x40 0x20}
      - {series: 'pgkeyset_upstream_failures_total{instance="good"}', values: 0x30 9x30}
      - {series: 'pgkeyset_upstream_failures_total{instance="bad"}', values: 0+1x60}
      - {series: 'pgkeyset_cursor_store_configured{instance="good"}', values: 0x60}
      - {series: 'pgkeyset_cursor_store_configured{instance="bad"}', values: 1x60}
      - {series: 'pgkeyset_cursor_store_ok{instance="good"}', values: 0x60}
      - {series: 'pgkeyset_cursor_store_ok{instance="bad"}', values: 1x40 0x20}
      - {series: 'pgkeyset_connections{instance="good"}', values: 80x60}
      - {series: 'pgkeyset_connections{instance="bad"}', values: 95x60}
      - {series: 'pgkeyset_max_connections{instance="good"}', values: 100x60}
      - {series: 'pgkeyset_max_connections{instance="bad"}', values: 100x60}
      - {series: 'pgkeyset_connections_refused_total{instance="good"}', values: 0x30 9x30}
      - {series: 'pgkeyset_connections_refused_total{instance="bad"}', values: 0+1x60}
      - {series: 'pgkeyset_reloads_total{instance="good", result="ok"}', values: 0+1x60}
      - {series: 'pgkeyset_reloads_total{instance="bad", result="failed"}', values: 0x50 1x10}
      - {series: 'pgkeyset_table_pages_total{instance="good", table="t", outcome="cold"}', values: 0+60x60}
      - {series: 'pgkeyset_table_pages_total{instance="good", table="t", outcome="keyset"}', values: 0+600x60}
      - {series: 'pgkeyset_table_pages_total{instance="bad", table="t", outcome="cold"}', values: 0+60x60}
      - {series: 'pgkeyset_table_stale_pages_total{instance="good", table="t"}', values: 0+50x60}
      - {series: 'pgkeyset_table_stale_pages_total{instance="bad", table="t"}', values: 0+50x60}
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (count_over_time(ALERTS{alertstate="firing"}[1h])))
        eval_time: 1h
        exp_samples: [{labels: '{instance="bad"}', value: 8}]
