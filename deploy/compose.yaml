# A broker, the controller and simulated nodes that play the paper's day:
#   COMMONWATT_HTTP_TOKEN=choose-one docker compose -f deploy/compose.yaml up --build
# Then open http://127.0.0.1:8080/?token=choose-one
name: commonwatt

x-commonwatt: &commonwatt
  build: { context: .., dockerfile: deploy/Dockerfile }
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  accounts:
    <<: *commonwatt
    command: [commonwatt, accounts, /config/community.toml, --out, /etc/mosquitto/commonwatt]
    network_mode: none
    volumes:
      - ../config/paper:/config:ro
      - accounts:/etc/mosquitto/commonwatt
      # Mounted here first, so that the volume belongs to the broker's user.
      - broker:/var/lib/mosquitto

  broker:
    image: eclipse-mosquitto:2
    user: "1883"
    restart: unless-stopped
    depends_on:
      accounts: { condition: service_completed_successfully }
    # The others share this container's network, so MQTT stays on its loopback. This port is the dashboard.
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - accounts:/etc/mosquitto/commonwatt:ro
      - broker:/var/lib/mosquitto

  controller:
    <<: *commonwatt
    command: [commonwatt, run, /config/community.toml, --journal, journal.sqlite, --http, "0.0.0.0:8080"]
    restart: unless-stopped
    network_mode: service:broker
    environment:
      COMMONWATT_BROKER: mqtt://controller@127.0.0.1:1883
      COMMONWATT_PASSWORD_FILE: /accounts/secrets/controller.password
      COMMONWATT_HTTP_TOKEN: ${COMMONWATT_HTTP_TOKEN:-}
    volumes:
      - ../config/paper:/config:ro
      - accounts:/accounts:ro
      - journal:/var/lib/commonwatt

  simulator:
    <<: *commonwatt
    command: [commonwatt-sim, run, /config/community.toml, /config/day.csv, --accounts, /accounts, --speed, "600"]
    network_mode: service:broker
    depends_on: [controller]
    volumes:
      - ../config/paper:/config:ro
      - accounts:/accounts:ro

volumes:
  accounts:
  broker:
  journal:
