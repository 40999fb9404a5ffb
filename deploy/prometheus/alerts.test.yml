# promtool test rules alerts.test.yml. Each alert is quiet at the first time, and fires at the second.
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - interval: 5m
    input_series:
      - series: 'up{instance="a", job="keepsweep"}'
        values: 1x11 0x99
    alert_rule_test:
      - { alertname: KeepsweepServiceDown, eval_time: 1h }
      - alertname: KeepsweepServiceDown
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: critical, instance: a }
            exp_annotations:
              summary: a does not answer.
              runbook: docs/runbook.md#keepsweepservicedown

  - interval: 5m
    input_series:
      - series: 'keepsweep_catalog_store_up{instance="a", job="keepsweep"}'
        values: 1x11 0x99
    alert_rule_test:
      - { alertname: KeepsweepCatalogStoreDown, eval_time: 1h }
      - alertname: KeepsweepCatalogStoreDown
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: critical, instance: a }
            exp_annotations:
              summary: a can't read its database.
              runbook: docs/runbook.md#keepsweepcatalogstoredown

  - interval: 5m
    input_series:
      - series: 'keepsweep_http_request_duration_seconds_count{instance="a", code="200", job="keepsweep"}'
        values: 0+100x99
      - series: 'keepsweep_http_request_duration_seconds_count{instance="a", code="503", job="keepsweep"}'
        values: 0+2x12 50+50x80
    alert_rule_test:
      - { alertname: KeepsweepRequestsFailing, eval_time: 1h }
      - alertname: KeepsweepRequestsFailing
        eval_time: 2h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, instance: a }
            exp_annotations:
              summary: a fails over 5% of its requests.
              runbook: docs/runbook.md#keepsweeprequestsfailing

  - interval: 5m
    input_series:
      - series: 'arvados_keep_lost_blocks{instance="a", job="keepsweep"}'
        values: 0x12 3x9
      - series: 'arvados_keep_lost_blocks{instance="b", job="keepsweep"}'
        values: 0x12 3x9
    alert_rule_test:
      - { alertname: KeepsweepLostBlocks, eval_time: 1h }
      - alertname: KeepsweepLostBlocks
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: critical }
            exp_annotations:
              summary: 3 wanted blocks can't be found.
              runbook: docs/runbook.md#keepsweeplostblocks

  - interval: 5m
    input_series:
      - series: 'arvados_keep_underreplicated_blocks{instance="a", job="keepsweep"}'
        values: 5x200
      - series: 'arvados_keep_unachievable_blocks{instance="a", job="keepsweep"}'
        values: 0x200
    alert_rule_test:
      - { alertname: KeepsweepUnderReplicated, eval_time: 12h }
      - alertname: KeepsweepUnderReplicated
        eval_time: 14h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: Some blocks have had too few replicas for 13 hours.
              runbook: docs/runbook.md#keepsweepunderreplicated

  - interval: 5m
    input_series:
      - series: 'keepsweep_balancer_held{instance="a", kind="mass_trash", job="keepsweep"}'
        values: 0x12 1x9
      - series: 'keepsweep_balancer_held{instance="a", kind="clock_jump", job="keepsweep"}'
        values: 0x22
    alert_rule_test:
      - { alertname: KeepsweepPassHeld, eval_time: 1h }
      - alertname: KeepsweepPassHeld
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, kind: mass_trash }
            exp_annotations:
              summary: Nothing is trashed until a person looks at the hold mass_trash.
              runbook: docs/runbook.md#keepsweeppassheld

  - interval: 5m
    input_series:
      - series: 'keepsweep_balancer_last_pass_outcome{instance="a", outcome="failed", job="keepsweep"}'
        values: 0x12 1x99
      - series: 'keepsweep_balancer_last_pass_outcome{instance="a", outcome="done", job="keepsweep"}'
        values: 1x12 0x99
    alert_rule_test:
      - { alertname: KeepsweepPassFailing, eval_time: 90m }
      - alertname: KeepsweepPassFailing
        eval_time: 2h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: The last pass failed.
              runbook: docs/runbook.md#keepsweeppassfailing

  - interval: 5m
    input_series:
      - series: 'keepsweep_balancer_last_pass_timestamp_seconds{instance="a", job="keepsweep"}'
        values: 3600x99
      - series: 'keepsweep_balancer_period_seconds{instance="a", job="keepsweep"}'
        values: 3600x99
    alert_rule_test:
      - { alertname: KeepsweepPassOverdue, eval_time: 4h }
      - alertname: KeepsweepPassOverdue
        eval_time: 245m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: No pass has finished for two periods.
              runbook: docs/runbook.md#keepsweeppassoverdue

  # No pass has ever finished.
  - interval: 5m
    input_series:
      - series: 'process_start_time_seconds{instance="a", service="balancer", job="keepsweep"}'
        values: 3600x99
      - series: 'keepsweep_balancer_period_seconds{instance="a", job="keepsweep"}'
        values: 3600x99
    alert_rule_test:
      - { alertname: KeepsweepPassOverdue, eval_time: 4h }
      - alertname: KeepsweepPassOverdue
        eval_time: 245m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: No pass has finished for two periods.
              runbook: docs/runbook.md#keepsweeppassoverdue

  - interval: 5m
    input_series:
      - series: 'keepsweep_keepstore_pull_requests_total{instance="a", outcome="failed", job="keepsweep"}'
        values: 0x12 1x71 2x99
      - series: 'keepsweep_keepstore_trash_requests_total{instance="b", outcome="failed", job="keepsweep"}'
        values: 0x12 1x171
    alert_rule_test:
      - { alertname: KeepsweepListsFailing, eval_time: 8h }
      - alertname: KeepsweepListsFailing
        eval_time: 10h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, instance: a }
            exp_annotations:
              summary: a fails to copy or trash blocks, pass after pass.
              runbook: docs/runbook.md#keepsweeplistsfailing

  - interval: 5m
    input_series:
      - series: 'keepsweep_keepstore_last_sweep_timestamp_seconds{instance="a", job="keepsweep"}'
        values: 0x99
      - series: 'keepsweep_keepstore_sweep_interval_seconds{instance="a", job="keepsweep"}'
        values: 3600x99
    alert_rule_test:
      - { alertname: KeepsweepSweeperStalled, eval_time: 3h }
      - alertname: KeepsweepSweeperStalled
        eval_time: 190m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, instance: a }
            exp_annotations:
              summary: a is not emptying its trash.
              runbook: docs/runbook.md#keepsweepsweeperstalled

  - interval: 5m
    input_series:
      - series: 'keepsweep_catalog_job_last_start_timestamp_seconds{instance="a", task="sweep", job="keepsweep"}'
        values: 0+300x12 3600x99
      - series: 'keepsweep_catalog_job_interval_seconds{instance="a", task="sweep", job="keepsweep"}'
        values: 600x111
    alert_rule_test:
      - { alertname: KeepsweepCatalogSweepStalled, eval_time: 2h }
      - alertname: KeepsweepCatalogSweepStalled
        eval_time: 3h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: The catalog is not removing deleted collections.
              runbook: docs/runbook.md#keepsweepcatalogsweepstalled

  # It runs, but has to wait for a person.
  - interval: 5m
    input_series:
      - series: 'keepsweep_catalog_stopped{instance="a", job="keepsweep"}'
        values: 0x12 1x99
    alert_rule_test:
      - { alertname: KeepsweepCatalogSweepStalled, eval_time: 2h }
      - alertname: KeepsweepCatalogSweepStalled
        eval_time: 130m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: The catalog is not removing deleted collections.
              runbook: docs/runbook.md#keepsweepcatalogsweepstalled

  - interval: 5m
    input_series:
      - series: 'keepsweep_retention_last_run_timestamp_seconds{instance="a", job="keepsweep"}'
        values: 0x99
      - series: 'keepsweep_catalog_job_interval_seconds{instance="a", task="retention", job="keepsweep"}'
        values: 3600x99
    alert_rule_test:
      - { alertname: KeepsweepRetentionStalled, eval_time: 3h }
      - alertname: KeepsweepRetentionStalled
        eval_time: 190m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: Retention has not run for two intervals.
              runbook: docs/runbook.md#keepsweepretentionstalled

  - interval: 5m
    input_series:
      - series: 'keepsweep_retention_last_run_records{instance="a", outcome="unreadable", job="keepsweep"}'
        values: 0x12 1x9
    alert_rule_test:
      - { alertname: KeepsweepRecordsUnreadable, eval_time: 1h }
      - alertname: KeepsweepRecordsUnreadable
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: critical }
            exp_annotations:
              summary: Retention met catalog records that it can't read.
              runbook: docs/runbook.md#keepsweeprecordsunreadable

  - interval: 5m
    input_series:
      - series: 'keepsweep_keepstore_corrupt_replicas_total{instance="a", job="keepsweep"}'
        values: 0x12 1x9
    alert_rule_test:
      - { alertname: KeepsweepCorruption, eval_time: 1h }
      - alertname: KeepsweepCorruption
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, instance: a }
            exp_annotations:
              summary: a found replicas that don't match their hash.
              runbook: docs/runbook.md#keepsweepcorruption

  - interval: 5m
    input_series:
      - series: 'keepsweep_volume_online{instance="a", volume="v", job="keepsweep"}'
        values: 1x11 0x99
    alert_rule_test:
      - { alertname: KeepsweepVolumeOffline, eval_time: 1h }
      - alertname: KeepsweepVolumeOffline
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: critical, instance: a, volume: v }
            exp_annotations:
              summary: Volume v is offline on a.
              runbook: docs/runbook.md#keepsweepvolumeoffline

  - interval: 5m
    input_series:
      - series: 'keepsweep_volume_free_bytes{instance="a", volume="v", job="keepsweep"}'
        values: 11x12 9x99
      - series: 'keepsweep_volume_capacity_bytes{instance="a", volume="v", job="keepsweep"}'
        values: 100x111
    alert_rule_test:
      - { alertname: KeepsweepVolumeNearlyFull, eval_time: 90m }
      - alertname: KeepsweepVolumeNearlyFull
        eval_time: 2h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, volume: v }
            exp_annotations:
              summary: Volume v is over 90% full.
              runbook: docs/runbook.md#keepsweepvolumenearlyfull

  # A bucket has no capacity, only a quota that refuses writes.
  - interval: 5m
    input_series:
      - series: 'keepsweep_volume_full{instance="a", volume="v", job="keepsweep"}'
        values: 0x12 1x99
    alert_rule_test:
      - { alertname: KeepsweepVolumeNearlyFull, eval_time: 90m }
      - alertname: KeepsweepVolumeNearlyFull
        eval_time: 2h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, volume: v }
            exp_annotations:
              summary: Volume v is over 90% full.
              runbook: docs/runbook.md#keepsweepvolumenearlyfull

  - interval: 5m
    input_series:
      - series: 'keepsweep_notices_undelivered_oldest_age_seconds{instance="a", job="keepsweep"}'
        values: 0+300x99
    alert_rule_test:
      - { alertname: KeepsweepNoticesUndelivered, eval_time: 1h }
      - alertname: KeepsweepNoticesUndelivered
        eval_time: 75m
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: Retention notices have waited over an hour to be sent.
              runbook: docs/runbook.md#keepsweepnoticesundelivered

  - interval: 5m
    input_series:
      - series: 'keepsweep_healthy{instance="a", job="keepsweep"}'
        values: 1x12 0x99
      - series: 'keepsweep_volume_days_until_full{instance="a", volume="v", job="keepsweep"}'
        values: 20x12 9x99
    alert_rule_test:
      - { alertname: KeepsweepUnhealthy, eval_time: 90m }
      - alertname: KeepsweepUnhealthy
        eval_time: 3h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning }
            exp_annotations:
              summary: "`keepsweep status` has found a problem for an hour."
              runbook: docs/runbook.md#keepsweepunhealthy
      - { alertname: KeepsweepVolumeFillingUp, eval_time: 90m }
      - alertname: KeepsweepVolumeFillingUp
        eval_time: 3h
        exp_alerts:
          - exp_labels: { job: keepsweep, severity: warning, volume: v }
            exp_annotations:
              summary: Volume v will be full within two weeks.
              runbook: docs/runbook.md#keepsweepvolumefillingup
