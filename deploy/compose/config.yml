# The cluster of compose.yml. ../config.yml explains the settings.
Clusters:
  keep1:
    SystemRootToken: { Env: ROOT_TOKEN }
    ManagementToken: { Env: MANAGEMENT_TOKEN }
    Collections:
      BlobSigningKey: { Env: SIGNING_KEY }
    Services:
      Controller:
        InternalURLs:
          "http://catalog:25100/": { ListenURL: "http://0.0.0.0:25100/" }
      Keepbalance:
        InternalURLs:
          "http://balancer:25101/": { ListenURL: "http://0.0.0.0:25101/" }
      Keepstore:
        InternalURLs:
          "http://keepstore0:25107/": { ListenURL: "http://0.0.0.0:25107/", Rendezvous: keepstore000000 }
          "http://keepstore1:25107/": { ListenURL: "http://0.0.0.0:25107/", Rendezvous: keepstore000001 }
          "http://keepstore2:25107/": { ListenURL: "http://0.0.0.0:25107/", Rendezvous: keepstore000002 }
    Volumes:
      keep1-nyw5e-000000000000000:
        Driver: Directory
        DriverParameters: { Root: /srv/keep }
        AccessViaHosts: { "http://keepstore0:25107/": {} }
      keep1-nyw5e-000000000000001:
        Driver: Directory
        DriverParameters: { Root: /srv/keep }
        AccessViaHosts: { "http://keepstore1:25107/": {} }
      keep1-nyw5e-000000000000002:
        Driver: Directory
        DriverParameters: { Root: /srv/keep }
        AccessViaHosts: { "http://keepstore2:25107/": {} }
    PostgreSQL:
      Connection: { host: postgres, user: keepsweep, password: { Env: POSTGRES_PASSWORD }, dbname: keepsweep }
    Keepsweep:
      Catalog: postgresql
      DataDir: /var/lib/keepsweep
