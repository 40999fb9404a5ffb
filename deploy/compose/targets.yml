- labels: { service: catalog }
  targets: ["catalog:25100"]
- labels: { service: balancer }
  targets: ["balancer:25101"]
- labels: { service: keepstore }
  targets: ["keepstore0:25107", "keepstore1:25107", "keepstore2:25107"]
