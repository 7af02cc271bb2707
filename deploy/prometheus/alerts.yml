# Scrape /metrics of each API process as job "odnow", with a read key. docs/operations.md explains each alert.
groups:
  - name: odnow
    rules:
      - alert: OdnowDown
        expr: up{job="odnow"} == 0 or absent(up{job="odnow"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: An odnow API does not answer
      - alert: OdnowStoreDown
        expr: max(odnow_store_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store takes no writes; /readyz says why
      - alert: OdnowStoreNearlyFull
        expr: max(odnow_store_bytes / (odnow_store_limit_bytes > 0)) > 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The store uses {{ $value | humanizePercentage }} of its memory
      - alert: OdnowNoWorkers
        expr: max(odnow_workers) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is alive and able to work
      - alert: OdnowFeedSilent
        expr: max by (network) (odnow_data_age_seconds > 3 * odnow_roll_seconds + 120)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The newest reading of {{ $labels.network }} is {{ $value | humanizeDuration }} old
      - alert: OdnowBacklog
        expr: max by (network, method) (odnow_backlog_stages) > 3
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.network }} is {{ $value }} stages behind on {{ $labels.method }}"
      - alert: OdnowStagesFailing
        expr: max by (network, method) (increase(odnow_failed_stages_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.network }} publishes degraded windows on {{ $labels.method }}"
      - alert: OdnowStagesSlow
        expr: max by (network, method) (odnow_stage_seconds / ignoring (method) group_left odnow_roll_seconds) > 0.4
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: A stage of {{ $labels.network }} takes {{ $value | humanizePercentage }} of the roll
      - alert: OdnowReadingsRejected
        expr: >-
          sum by (network) (rate(odnow_readings_total{outcome=~"rejected|late"}[30m]))
          / sum by (network) (rate(odnow_readings_total{outcome!="foreign"}[30m])) > 0.1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the readings of {{ $labels.network }} are rejected or late"
      - alert: OdnowDetectorsFaulty
        expr: sum by (network) (odnow_detectors{health!="ok"}) / sum by (network) (odnow_detectors) > 0.25
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the detectors of {{ $labels.network }} are not healthy"
      - alert: OdnowBeatenByRule
        expr: min by (network) (odnow_beaten_by_rule) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A simple rule predicts the detectors of {{ $labels.network }} better than any method
      - alert: OdnowPoorFit
        expr: min by (network) (odnow_fit_rmsn) > 0.6
        for: 6h
        labels: {severity: info}
        annotations:
          summary: No method fits the counts of {{ $labels.network }}
