# A concentrator with an archive, and three sensors. docs/deployment.md has more.
#   docker compose up --detach
#   docker compose logs prepare     # the page's address, with its token
# `prepare` and `feeder` build the two images if they are missing. ANY_PORT=0 takes free ports.

x-confined: &confined
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-concentrator: &concentrator
  <<: *confined
  image: asbc-concentrator:${IMAGE_TAG:-latest}
  pull_policy: never

# These run to their end at each start, and keep the keys that they find.
x-once: &once
  <<: *concentrator
  network_mode: none
  healthcheck: { disable: true }

x-sensor: &sensor
  <<: *confined
  image: asbc-sensor:${IMAGE_TAG:-latest}
  pull_policy: never
  restart: unless-stopped

x-link: &link
  ASBC_TO: tcp://concentrator:7700
  ASBC_KEY: sensor.key

x-done: &done
  condition: service_completed_successfully

services:
  concentrator:
    <<: *concentrator
    restart: unless-stopped
    environment:
      ASBC_HTTP: 0.0.0.0:7780
      ASBC_HTTP_TOKEN_FILE: keys/token
      ASBC_ARCHIVE_GIGABYTES: "2"
      ASBC_LOG_FORMAT: text
    ports:
      - 127.0.0.1:${ANY_PORT:-7700}:7700
      - 127.0.0.1:${ANY_PORT:-7701}:7701
      - 127.0.0.1:${ANY_PORT:-7780}:7780
    volumes: ["keys:/var/lib/asbc/keys", "archive:/var/lib/asbc/archive"]
    depends_on: { prepare: *done }

  feeder:
    <<: *sensor
    build: { context: ., dockerfile: sensors/Dockerfile, args: [BASE_IMAGE] }
    environment: *link
    volumes:
      - feeder:/var/lib/asbc
      - ./configs/simulated-feeder.toml:/etc/asbc/sensor.toml:ro
    depends_on: { feeder-key: *done }

  pmu:
    <<: *sensor
    environment: *link
    volumes:
      - pmu:/var/lib/asbc
      - ./configs/simulated-pmu.toml:/etc/asbc/sensor.toml:ro
    depends_on: { pmu-key: *done }

  replay:
    <<: *sensor
    environment:
      <<: *link
      ASBC_SOURCE__PATH: fault.cfg # or a recording of your own, mounted below
    volumes:
      - replay:/var/lib/asbc
      - ./configs/replayed-capture.toml:/etc/asbc/sensor.toml:ro
    depends_on: { replay-key: *done, recording: *done }

  prepare:
    <<: *once
    build: { context: ., dockerfile: concentrator/Dockerfile, args: [BASE_IMAGE] }
    entrypoint: [prepare-concentrator]
    volumes: ["keys:/var/lib/asbc/keys"]

  # Each sensor's volume gets its own key and no other.
  feeder-key:
    <<: *once
    command: keys issue keys peer/sensor.key --name feeder-1 --label feeder-1 --keep
    volumes: ["keys:/var/lib/asbc/keys", "feeder:/var/lib/asbc/peer"]

  pmu-key:
    <<: *once
    command: keys issue keys peer/sensor.key --name pmu-1 --label pmu-1 --keep
    volumes: ["keys:/var/lib/asbc/keys", "pmu:/var/lib/asbc/peer"]

  replay-key:
    <<: *once
    command: keys issue keys peer/sensor.key --name replay-1 --label replay-1 --keep
    volumes: ["keys:/var/lib/asbc/keys", "replay:/var/lib/asbc/peer"]

  recording:
    <<: *once
    entrypoint: [record-fault, peer/fault.cfg]
    volumes: ["replay:/var/lib/asbc/peer"]

volumes:
  archive:
  keys:
  feeder:
  pmu:
  replay:
