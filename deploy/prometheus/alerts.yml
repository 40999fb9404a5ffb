# docs/runbook.md has an entry for each. A `for` of several hours assumes the default BalancePeriod of 6h.
groups:
  - name: keepsweep
    rules:
      - alert: KeepsweepServiceDown
        expr: up{job=~"keepsweep.*"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          runbook: docs/runbook.md#keepsweepservicedown

      - alert: KeepsweepCatalogStoreDown
        expr: keepsweep_catalog_store_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} can't read its database."
          runbook: docs/runbook.md#keepsweepcatalogstoredown

      - alert: KeepsweepUnhealthy
        expr: max by (job) (keepsweep_healthy) == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "`keepsweep status` has found a problem for an hour."
          runbook: docs/runbook.md#keepsweepunhealthy

      - alert: KeepsweepRequestsFailing
        expr: |
          sum by (job, instance) (rate(keepsweep_http_request_duration_seconds_count{code=~"5.."}[15m]))
          > 0.05 * sum by (job, instance) (rate(keepsweep_http_request_duration_seconds_count[15m]))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} fails over 5% of its requests."
          runbook: docs/runbook.md#keepsweeprequestsfailing

      - alert: KeepsweepLostBlocks
        expr: max by (job) (arvados_keep_lost_blocks) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} wanted blocks can't be found."
          runbook: docs/runbook.md#keepsweeplostblocks

      - alert: KeepsweepUnderReplicated
        expr: max by (job) (arvados_keep_underreplicated_blocks + arvados_keep_unachievable_blocks) > 0
        for: 13h
        labels: { severity: warning }
        annotations:
          summary: Some blocks have had too few replicas for 13 hours.
          runbook: docs/runbook.md#keepsweepunderreplicated

      - alert: KeepsweepPassHeld
        expr: max by (job, kind) (keepsweep_balancer_held) == 1
        labels: { severity: warning }
        annotations:
          summary: "Nothing is trashed until a person looks at the hold {{ $labels.kind }}."
          runbook: docs/runbook.md#keepsweeppassheld

      - alert: KeepsweepPassFailing
        expr: max by (job) (keepsweep_balancer_last_pass_outcome{outcome="failed"}) == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The last pass failed.
          runbook: docs/runbook.md#keepsweeppassfailing

      - alert: KeepsweepPassOverdue
        expr: |
          time() - (
            max by (job) (keepsweep_balancer_last_pass_timestamp_seconds)
            or min by (job) (process_start_time_seconds{service="balancer"})
          ) > 2 * max by (job) (keepsweep_balancer_period_seconds) + 3600
        labels: { severity: warning }
        annotations:
          summary: No pass has finished for two periods.
          runbook: docs/runbook.md#keepsweeppassoverdue

      - alert: KeepsweepListsFailing
        expr: |
          sum by (job, instance) (increase(keepsweep_keepstore_pull_requests_total{outcome="failed"}[7h])) > 0
          or sum by (job, instance) (increase(keepsweep_keepstore_trash_requests_total{outcome="failed"}[7h])) > 0
        for: 8h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} fails to copy or trash blocks, pass after pass."
          runbook: docs/runbook.md#keepsweeplistsfailing

      - alert: KeepsweepSweeperStalled
        expr: time() - keepsweep_keepstore_last_sweep_timestamp_seconds > 2 * keepsweep_keepstore_sweep_interval_seconds
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not emptying its trash."
          runbook: docs/runbook.md#keepsweepsweeperstalled

      - alert: KeepsweepCatalogSweepStalled
        expr: |
          time() - max by (job) (keepsweep_catalog_job_last_start_timestamp_seconds{task="sweep"})
          > 2 * max by (job) (keepsweep_catalog_job_interval_seconds{task="sweep"})
          or max by (job) (keepsweep_catalog_stopped) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: The catalog is not removing deleted collections.
          runbook: docs/runbook.md#keepsweepcatalogsweepstalled

      - alert: KeepsweepRetentionStalled
        expr: |
          time() - max by (job) (keepsweep_retention_last_run_timestamp_seconds)
          > 2 * max by (job) (keepsweep_catalog_job_interval_seconds{task="retention"})
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: Retention has not run for two intervals.
          runbook: docs/runbook.md#keepsweepretentionstalled

      - alert: KeepsweepRecordsUnreadable
        expr: max by (job) (keepsweep_retention_last_run_records{outcome="unreadable"}) > 0
        labels: { severity: critical }
        annotations:
          summary: Retention met catalog records that it can't read.
          runbook: docs/runbook.md#keepsweeprecordsunreadable

      - alert: KeepsweepCorruption
        expr: increase(keepsweep_keepstore_corrupt_replicas_total[1d]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} found replicas that don't match their hash."
          runbook: docs/runbook.md#keepsweepcorruption

      - alert: KeepsweepVolumeOffline
        expr: keepsweep_volume_online == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Volume {{ $labels.volume }} is offline on {{ $labels.instance }}."
          runbook: docs/runbook.md#keepsweepvolumeoffline

      - alert: KeepsweepVolumeNearlyFull
        expr: |
          max by (job, volume) (keepsweep_volume_free_bytes / keepsweep_volume_capacity_bytes) < 0.1
          or max by (job, volume) (keepsweep_volume_full) == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Volume {{ $labels.volume }} is over 90% full."
          runbook: docs/runbook.md#keepsweepvolumenearlyfull

      - alert: KeepsweepVolumeFillingUp
        expr: min by (job, volume) (keepsweep_volume_days_until_full) < 14
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Volume {{ $labels.volume }} will be full within two weeks."
          runbook: docs/runbook.md#keepsweepvolumefillingup

      - alert: KeepsweepNoticesUndelivered
        expr: max by (job) (keepsweep_notices_undelivered_oldest_age_seconds) > 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Retention notices have waited over an hour to be sent.
          runbook: docs/runbook.md#keepsweepnoticesundelivered
