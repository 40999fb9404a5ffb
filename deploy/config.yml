# A production cluster: two catalogs on PostgreSQL, two balancers and three keepstores.
# Every machine gets the same copy, at /etc/keepsweep/config.yml. docs/configuration.md describes each key.
Clusters:
  # Five letters or digits. It is part of every UUID, so choose it once.
  keep1:
    # A secret is text, {File: PATH} or {Env: NAME}. Make each with `openssl rand -hex 32`.
    SystemRootToken: { File: secrets/root-token }
    ManagementToken: { File: secrets/management-token } # for Prometheus

    Collections:
      BlobSigningKey: { File: secrets/signing-key }
      DefaultReplication: 2
      # A delete frees space after these three in turn. `keepsweep config check` adds up the worst case.
      DefaultTrashLifetime: 14d # the collection can be untrashed
      BlobSigningTTL: 14d # also the longest that an upload may take; changing it voids every signature
      BlobTrashLifetime: 14d # its blocks can still be recovered
      BalancePeriod: 6h
      BlobTrashCheckInterval: 24h

    Services:
      # Each name must reach its daemon from the other daemons, and each keepstore's from clients too.
      Controller:
        InternalURLs:
          "https://head0.example.org:25100/": { ListenURL: "https://0.0.0.0:25100/" }
          "https://head1.example.org:25100/": { ListenURL: "https://0.0.0.0:25100/" }
        ExternalURL: "https://keep.example.org/" # a load balancer in front of the two
      Keepbalance:
        InternalURLs:
          "https://head0.example.org:25101/": { ListenURL: "https://0.0.0.0:25101/" }
          "https://head1.example.org:25101/": { ListenURL: "https://0.0.0.0:25101/" }
      Keepstore:
        # Rendezvous decides which blocks a keepstore gets. With it set, an address can change and no data moves.
        InternalURLs:
          "https://keep0.example.org:25107/": { ListenURL: "https://0.0.0.0:25107/", Rendezvous: keepstore000000 }
          "https://keep1.example.org:25107/": { ListenURL: "https://0.0.0.0:25107/", Rendezvous: keepstore000001 }
          "https://keep2.example.org:25107/": { ListenURL: "https://0.0.0.0:25107/", Rendezvous: keepstore000002 }

    Volumes:
      # One for each disk. Leave out AccessViaHosts only where every keepstore reaches the same storage.
      keep1-nyw5e-000000000000000:
        Driver: Directory
        DriverParameters: { Root: /srv/keep/0 }
        AccessViaHosts: { "https://keep0.example.org:25107/": {} }
      keep1-nyw5e-000000000000001:
        Driver: Directory
        DriverParameters: { Root: /srv/keep/0 }
        AccessViaHosts: { "https://keep1.example.org:25107/": {} }
      keep1-nyw5e-000000000000002:
        Driver: Directory
        DriverParameters: { Root: /srv/keep/0 }
        AccessViaHosts: { "https://keep2.example.org:25107/": {} }
      # For a bucket, see docs/s3.md.

    PostgreSQL:
      Connection:
        host: db.example.org
        user: keepsweep
        password: { File: secrets/postgresql-password }
        dbname: keepsweep
        sslmode: verify-full

    # Each machine's own. With a private authority, also set Keepsweep.TrustedCertificate.
    TLS:
      Certificate: tls/certificate.pem
      Key: tls/key.pem

    Keepsweep:
      Catalog: postgresql
      # Indexes, and what each keepstore remembers of its volumes. Keep it off the volumes themselves.
      DataDir: /var/lib/keepsweep
