# Three NATS nodes, three concentrators, and two sensors that fail over. docs/cluster.md has more.
#   docker compose -f docker-compose.cluster.yml up --detach
#   docker compose -f docker-compose.cluster.yml logs prepare    # the page's address and token
#   docker compose -f docker-compose.cluster.yml kill concentrator-1 nats-1
# `prepare` and `feeder` build the two images if they are missing. ANY_PORT=0 takes free ports.

x-confined: &confined
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-done: &done
  condition: service_completed_successfully

# NATS has no login here, so only the concentrators share its network. Across machines, give it
# TLS and a login: see [cluster] in docs/cluster.md.
x-nats: &nats
  <<: *confined
  image: ${NATS_IMAGE:-nats:2}
  restart: unless-stopped
  networks: [nats]

x-image: &image
  <<: *confined
  image: asbc-concentrator:${IMAGE_TAG:-latest}
  pull_policy: never

x-concentrator: &concentrator
  <<: *image
  restart: unless-stopped
  environment:
    ASBC_CONFIG: "" # the image's own settings would add a local archive
    ASBC_LISTEN: tcp://0.0.0.0:7700
    ASBC_PUBLISH: tcp://0.0.0.0:7701
    ASBC_KEYS: keys
    ASBC_HTTP: 0.0.0.0:7780
    ASBC_HTTP_TOKEN_FILE: keys/token
    ASBC_NATS: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    ASBC_CLUSTER__REPLICAS: "3"
    ASBC_CLUSTER__GIGABYTES: "2"
  volumes: ["keys:/var/lib/asbc/keys"]
  networks: [default, nats]
  depends_on: { prepare: *done }

x-once: &once
  <<: *image
  network_mode: none
  healthcheck: { disable: true }

x-sensor: &sensor
  <<: *confined
  image: asbc-sensor:${IMAGE_TAG:-latest}
  pull_policy: never
  restart: unless-stopped

services:
  nats-1:
    <<: *nats
    command: >-
      --name nats-1 --jetstream --store_dir /data --cluster_name asbc
      --cluster nats://0.0.0.0:6222 --routes nats://nats-2:6222,nats://nats-3:6222
    volumes: ["nats-1:/data"]

  nats-2:
    <<: *nats
    command: >-
      --name nats-2 --jetstream --store_dir /data --cluster_name asbc
      --cluster nats://0.0.0.0:6222 --routes nats://nats-1:6222,nats://nats-3:6222
    volumes: ["nats-2:/data"]

  nats-3:
    <<: *nats
    command: >-
      --name nats-3 --jetstream --store_dir /data --cluster_name asbc
      --cluster nats://0.0.0.0:6222 --routes nats://nats-1:6222,nats://nats-2:6222
    volumes: ["nats-3:/data"]

  concentrator-1:
    <<: *concentrator
    ports:
      - 127.0.0.1:${ANY_PORT:-7700}:7700
      - 127.0.0.1:${ANY_PORT:-7701}:7701
      - 127.0.0.1:${ANY_PORT:-7780}:7780

  concentrator-2:
    <<: *concentrator
    ports:
      - 127.0.0.1:${ANY_PORT:-7710}:7700
      - 127.0.0.1:${ANY_PORT:-7711}:7701
      - 127.0.0.1:${ANY_PORT:-7790}:7780

  concentrator-3:
    <<: *concentrator
    ports:
      - 127.0.0.1:${ANY_PORT:-7720}:7700
      - 127.0.0.1:${ANY_PORT:-7721}:7701
      - 127.0.0.1:${ANY_PORT:-7800}:7780

  # Each sensor starts its list at a different concentrator, which spreads the load.
  feeder:
    <<: *sensor
    build: { context: ., dockerfile: sensors/Dockerfile, args: [BASE_IMAGE] }
    environment:
      ASBC_TO: tcp://concentrator-1:7700,tcp://concentrator-2:7700,tcp://concentrator-3:7700
      ASBC_KEY: sensor.key
    volumes:
      - feeder:/var/lib/asbc
      - ./configs/simulated-feeder.toml:/etc/asbc/sensor.toml:ro
    depends_on: { feeder-key: *done }

  pmu:
    <<: *sensor
    environment:
      ASBC_TO: tcp://concentrator-2:7700,tcp://concentrator-3:7700,tcp://concentrator-1:7700
      ASBC_KEY: sensor.key
    volumes:
      - pmu:/var/lib/asbc
      - ./configs/simulated-pmu.toml:/etc/asbc/sensor.toml:ro
    depends_on: { pmu-key: *done }

  prepare:
    <<: *once
    build: { context: ., dockerfile: concentrator/Dockerfile, args: [BASE_IMAGE] }
    entrypoint: [prepare-concentrator]
    volumes: ["keys:/var/lib/asbc/keys"]

  feeder-key:
    <<: *once
    command: keys issue keys peer/sensor.key --name feeder-1 --label feeder-1 --keep
    volumes: ["keys:/var/lib/asbc/keys", "feeder:/var/lib/asbc/peer"]

  pmu-key:
    <<: *once
    command: keys issue keys peer/sensor.key --name pmu-1 --label pmu-1 --keep
    volumes: ["keys:/var/lib/asbc/keys", "pmu:/var/lib/asbc/peer"]

networks:
  default:
  nats:
    internal: true

volumes:
  keys:
  feeder:
  pmu:
  nats-1:
  nats-2:
  nats-3:
