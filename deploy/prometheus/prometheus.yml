# Paths are relative to this file. Add an `alerting` section for your Alertmanager.
global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files: [alerts.yml]

scrape_configs:
  # One job for each cluster, with a name that starts with "keepsweep".
  - job_name: keepsweep
    authorization:
      credentials_file: management-token # holds the config's ManagementToken
    # With a private authority, add tls_config: { ca_file: FILE }
    file_sd_configs:
      - files: [targets.yml]
