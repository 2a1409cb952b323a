# Prometheus alert rules for Aether Relay. docs/monitoring.md says how to load them.
groups:
  - name: aether-relay
    rules:
      - alert: AetherRelayDown
        expr: up{job="aether"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."

      - alert: AetherStoreDown
        expr: aether_store_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The store of {{ $labels.instance }} fails or does not answer. /healthz has the cause."

      - alert: AetherInternalErrors
        expr: >-
          sum by (instance) (increase(aether_events_total{outcome="internal"}[5m]))
          + sum by (instance) (increase(aether_refusals_total{code="internal"}[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} fails requests. Its disk may be full or failing; its log has the cause."

      - alert: AetherWritesStalled
        expr: >-
          max by (instance) (min_over_time(aether_queue_events{queue="commit"}[2m])) > 0
          and sum by (instance) (rate(aether_commit_seconds_count[2m])) == 0
          or max by (instance) (min_over_time(aether_queue_events{queue="unanswered"}[2m])) > 0
          and sum by (instance) (rate(aether_events_total[2m])) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Events wait at {{ $labels.instance }}, and no write of its store ends."

      - alert: AetherDiskLow
        expr: aether_disk_free_bytes < 0.1 * aether_disk_size_bytes and aether_disk_free_bytes < 10 * 2 ^ 30
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} has {{ $value | humanize1024 }}B left."

      - alert: AetherDiskFilling
        expr: predict_linear(aether_disk_free_bytes[1h], 6 * 3600) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "At this pace, the disk of {{ $labels.instance }} is full within six hours."

      - alert: AetherPublishSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(aether_publish_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One publish in a hundred takes over 250 ms at {{ $labels.instance }}."

      - alert: AetherClientsDropped
        expr: sum by (instance, reason) (rate(aether_closes_total{reason=~"slow_consumer|too_many_connections"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps closing connections as {{ $labels.reason }}."

      - alert: AetherPeerBehind
        expr: aether_peer_lag_seconds > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.direction }} mirror of peer {{ $labels.peer }} at {{ $labels.instance }} is cut off or behind."

      - alert: AetherJobsUnattended
        expr: aether_group_backlog_events{attended="false"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Jobs wait at {{ $labels.instance }} in a durable group that has no member."

      - alert: AetherJobsPilingUp
        expr: aether_group_backlog_events{attended="true"} > 1000 and deriv(aether_group_backlog_events{attended="true"}[15m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Jobs come to {{ $labels.instance }} faster than its workers do them."

      - alert: AetherJobsDead
        expr: increase(aether_group_events_total{outcome="dead"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'A durable group at {{ $labels.instance }} has given up on a job. See "aether groups list".'

      - alert: AetherBusDown
        expr: aether_cluster_bus_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost the bus, so its ephemeral events reach no other node."

      - alert: AetherQuicDown
        expr: aether_quic_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The QUIC process of {{ $labels.instance }} is not listening."

      - alert: AetherQuicRestarted
        expr: increase(aether_quic_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The QUIC process of {{ $labels.instance }} was replaced ({{ $labels.reason }}). It is under attack, or its memory cap is too low."
