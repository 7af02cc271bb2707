# Put ODNOW_ADMIN_KEYS and STORE_PASSWORD (letters and digits) in .env, then: docker compose up --build
name: odnow

x-odnow: &odnow
  build: .  # with no `image`, each service gets a tag of its own, so their builds cannot collide
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    store:
      condition: service_healthy

services:
  api:
    <<: *odnow
    command: [serve, --host, 0.0.0.0, --port, "8000", --workers, "0"]
    environment:
      ODNOW_REDIS_URL: redis://:${STORE_PASSWORD:?}@store:6379/0
      ODNOW_ADMIN_KEYS: "${ODNOW_ADMIN_KEYS:?}"
      ODNOW_FEED_KEYS: "${ODNOW_FEED_KEYS:-}"
      ODNOW_READ_KEYS: "${ODNOW_READ_KEYS:-}"
    ports:
      - 127.0.0.1:8000:8000  # for a proxy on this machine that adds TLS
    stop_grace_period: 30s

  worker:
    <<: *odnow
    command: [worker, --probe-port, "8000"]  # where the image's health check looks
    environment:
      ODNOW_REDIS_URL: redis://:${STORE_PASSWORD:?}@store:6379/0
    deploy:
      replicas: 2
    stop_grace_period: 3m

  store:
    image: redis:7.2-bookworm
    restart: unless-stopped
    command:
      - redis-server
      - --port
      - "6379"
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --save
      - ""
      - --maxmemory
      - 2gb
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${STORE_PASSWORD:?}
    environment:
      REDISCLI_AUTH: ${STORE_PASSWORD:?}
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 5s
      start_period: 2m
    volumes:
      - store:/data

volumes:
  store:
