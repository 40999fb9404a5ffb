# The daemons of ../config.yml. The rules and the dashboard use the `service` label.
- labels: { service: catalog, __scheme__: https }
  targets: ["head0.example.org:25100", "head1.example.org:25100"]
- labels: { service: balancer, __scheme__: https }
  targets: ["head0.example.org:25101", "head1.example.org:25101"]
- labels: { service: keepstore, __scheme__: https }
  targets: ["keep0.example.org:25107", "keep1.example.org:25107", "keep2.example.org:25107"]
