# A whole cluster on one machine. It is untried, and needs a .env file: see docs/operating.md.
name: keepsweep

x-daemon: &daemon
  build: { context: ../.., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 1m
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    ROOT_TOKEN: ${ROOT_TOKEN:?}
    MANAGEMENT_TOKEN: ${MANAGEMENT_TOKEN:?}
    SIGNING_KEY: ${SIGNING_KEY:?}
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}

x-config: &config ./config.yml:/etc/keepsweep/config.yml:ro

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: keepsweep
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=keepsweep]
      interval: 5s
      retries: 24

  catalog:
    <<: *daemon
    command: [catalog, --config, /etc/keepsweep/config.yml]
    depends_on: { postgres: { condition: service_healthy } }
    ports: ["127.0.0.1:25100:25100"]
    volumes: [*config, "catalog:/var/lib/keepsweep"]

  balancer:
    <<: *daemon
    command: [balancer, --config, /etc/keepsweep/config.yml]
    depends_on: [catalog, keepstore0, keepstore1, keepstore2]
    volumes: [*config, "balancer:/var/lib/keepsweep"]

  keepstore0:
    <<: *daemon
    command: [keepstore, --config, /etc/keepsweep/config.yml, --url, "http://keepstore0:25107/"]
    volumes: [*config, "keepstore0:/var/lib/keepsweep", "blocks0:/srv/keep"]

  keepstore1:
    <<: *daemon
    command: [keepstore, --config, /etc/keepsweep/config.yml, --url, "http://keepstore1:25107/"]
    volumes: [*config, "keepstore1:/var/lib/keepsweep", "blocks1:/srv/keep"]

  keepstore2:
    <<: *daemon
    command: [keepstore, --config, /etc/keepsweep/config.yml, --url, "http://keepstore2:25107/"]
    volumes: [*config, "keepstore2:/var/lib/keepsweep", "blocks2:/srv/keep"]

  # Clients reach keepstores by name, so commands run in this network.
  client:
    build: { context: ../.., dockerfile: deploy/Dockerfile }
    profiles: [client]
    environment:
      KEEPSWEEP_URL: http://catalog:25100/
      KEEPSWEEP_TOKEN: ${ROOT_TOKEN:?}

  prometheus:
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    secrets: [{ source: management-token, target: /etc/prometheus/management-token }]
    volumes:
      - ../prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./targets.yml:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/datasource.yml:/etc/grafana/provisioning/datasources/keepsweep.yml:ro
      - ../grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/keepsweep.yml:ro
      - ../grafana/keepsweep.json:/etc/grafana/dashboards/keepsweep.json:ro
      - grafana:/var/lib/grafana

secrets:
  management-token: { environment: MANAGEMENT_TOKEN }

volumes:
  postgres:
  catalog:
  balancer:
  keepstore0:
  keepstore1:
  keepstore2:
  blocks0:
  blocks1:
  blocks2:
  prometheus:
  grafana:
