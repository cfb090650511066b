# docker compose up                      one server on a volume: gRPC on 7411, HTTP on 7412
# docker compose --profile cluster up    also two that share a PostgreSQL: 7421, 7422 and 7431, 7432
#
# The servers have no access control, so their ports are published on loopback only.

x-server: &server
  build:
    context: .
    dockerfile: docker/Dockerfile
    args:
      BASE: ${PROMISED_BASE:-debian:12-slim}
  init: true
  restart: unless-stopped

x-cluster-server: &cluster-server
  <<: *server
  profiles: [cluster]
  depends_on:
    postgres:
      condition: service_healthy

x-cluster-environment: &cluster-environment
  PROMISED_INSECURE: "true"
  PROMISED_POSTGRES: postgresql://promised@postgres/promised
  PGPASSWORD: ${POSTGRES_PASSWORD:-promised}

services:
  promised:
    <<: *server
    environment:
      PROMISED_INSECURE: "true"
      PROMISED_HTTP_HOST: promised
      PROMISED_PUBLIC_URL: http://127.0.0.1:7412
    ports: ["127.0.0.1:7411:7411", "127.0.0.1:7412:7412"]
    volumes: ["data:/var/lib/promised"]

  server1:
    <<: *cluster-server
    environment:
      <<: *cluster-environment
      PROMISED_HTTP_HOST: server1
      PROMISED_PUBLIC_URL: http://127.0.0.1:7422
    ports: ["127.0.0.1:7421:7411", "127.0.0.1:7422:7412"]

  server2:
    <<: *cluster-server
    environment:
      <<: *cluster-environment
      PROMISED_HTTP_HOST: server2
      PROMISED_PUBLIC_URL: http://127.0.0.1:7432
    ports: ["127.0.0.1:7431:7411", "127.0.0.1:7432:7412"]

  postgres:
    image: postgres:15
    profiles: [cluster]
    restart: unless-stopped
    environment:
      POSTGRES_USER: promised
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-promised}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which is off while the image first sets the database up.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=promised]
      interval: 2s
      retries: 30

# Named outright, so that a checkout in another folder finds the same data.
volumes:
  data:
    name: promised-data
  postgres:
    name: promised-postgres
