rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="odnow"}', values: 1x90}
      - {series: 'odnow_store_bytes', values: 1000x90}
      - {series: 'odnow_store_limit_bytes', values: 0x90}
      - {series: 'odnow_roll_seconds{network="calm"}', values: 300x90}
      - {series: 'odnow_data_age_seconds{network="calm"}', values: 90x90}
      - {series: 'odnow_stage_seconds{network="calm", method="fixed"}', values: 1x90}
      - {series: 'odnow_roll_seconds{network="sick"}', values: 300x90}
      - {series: 'odnow_data_age_seconds{network="sick"}', values: 0+60x90}
      - {series: 'odnow_stage_seconds{network="sick", method="fixed"}', values: 150x90}
      - {series: 'odnow_beaten_by_rule{network="sick", method="fixed"}', values: 1x90}
      - {series: 'odnow_beaten_by_rule{network="calm", method="fixed"}', values: 0x90}
      - {series: 'odnow_beaten_by_rule{network="calm", method="free"}', values: 1x90}
    promql_expr_test:
      - expr: count by (alertname, network) (ALERTS{alertstate="firing"})
        eval_time: 80m
        exp_samples:
          - {labels: '{alertname="OdnowBeatenByRule", network="sick"}', value: 1}
          - {labels: '{alertname="OdnowFeedSilent", network="sick"}', value: 1}
          - {labels: '{alertname="OdnowStagesSlow", network="sick"}', value: 1}
