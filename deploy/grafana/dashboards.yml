apiVersion: 1
providers:
  - { name: Keepsweep, type: file, options: { path: /etc/grafana/dashboards } }
