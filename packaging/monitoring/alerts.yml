# Prometheus alert rules for pgkeyset. Name this file under rule_files, and call the scrape job pgkeyset.
groups:
  - name: pgkeyset
    rules:
      - alert: PgkeysetDown
        expr: up{job="pgkeyset"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: pgkeyset on {{ $labels.instance }} does not answer.
          description: See whether it runs, and whether Prometheus has its admin password.

      - alert: PgkeysetUpstreamUnreachable
        expr: pgkeyset_upstream_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: pgkeyset on {{ $labels.instance }} cannot reach PostgreSQL.
          description: Its log names the upstream and the cause.

      - alert: PgkeysetUpstreamFailures
        expr: increase(pgkeyset_upstream_failures_total[5m]) > 0 and pgkeyset_upstream_ok == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Attempts of {{ $labels.instance }} to reach an upstream keep failing.
          description: Clients may be getting a later address of upstream.

      - alert: PgkeysetCursorStoreFailing
        expr: pgkeyset_cursor_store_configured == 1 and pgkeyset_cursor_store_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: pgkeyset on {{ $labels.instance }} cannot use its cursor store.
          description: Its log names the cause. Meanwhile the proxies share no cursors.

      - alert: PgkeysetConnectionsNearLimit
        expr: pgkeyset_connections / pgkeyset_max_connections > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of max_connections."
          description: Raise max_connections, or shrink the pools in front of the proxy.

      - alert: PgkeysetRefusingClients
        expr: increase(pgkeyset_connections_refused_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: pgkeyset on {{ $labels.instance }} keeps turning clients away.
          description: Its log has each client's address and the cause.

      - alert: PgkeysetReloadFailed
        expr: increase(pgkeyset_reloads_total{result="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: pgkeyset on {{ $labels.instance }} rejected its configuration.
          description: The old one stays in force, but a restart would fail. Run pgkeyset --check.

      - alert: PgkeysetCutoffsStale
        expr: >-
          rate(pgkeyset_table_stale_pages_total[15m])
          / sum without (outcome) (rate(pgkeyset_table_pages_total[15m])) > 0.5
          and rate(pgkeyset_table_stale_pages_total[15m]) > 0.1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: Commits end the cutoffs of most pages of {{ $labels.table }}.
          description: These pages cost what OFFSET costs. SHOW TABLES on the admin port has advice.
