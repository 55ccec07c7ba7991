# The server, PostgreSQL, Mosquitto and a TLS proxy on one machine. Settings and secrets come from
# .env beside this file, and none has a default. See docs/operator/install.md.
x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  csms:
    <<: *service
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 30s
    ulimits:
      nofile: 65536
    # For the chargers' passwords that site.toml names.
    env_file: .env
    environment:
      CSMS_ADMIN_TOKEN: ${CSMS_ADMIN_TOKEN:?set it in .env}
      CSMS_PUBLIC_URL: https://${CSMS_DOMAIN:?set it in .env}
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      # Only the proxy is believed about a client's address and scheme.
      FORWARDED_ALLOW_IPS: 172.29.84.2
    volumes:
      - csms:/var/lib/csms
      - ./site.toml:/var/lib/csms/site.toml:ro
    networks: [front, back]
    depends_on:
      postgres:
        condition: service_healthy
      mosquitto:
        condition: service_started

  postgres:
    <<: *service
    image: postgres:15
    environment:
      POSTGRES_USER: csms
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      # Over TCP, because the image's first start listens on a socket file only while it sets up.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, csms]
      interval: 5s
      retries: 24
    volumes:
      - postgres:/var/lib/postgresql/data
    networks: [back]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2
    user: "1883:1883"
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
      MQTT_DEVICES_PASSWORD: ${MQTT_DEVICES_PASSWORD:?set it in .env}
    entrypoint:
      - sh
      - -ec
      - |
        umask 077
        printf 'csms:%s\ndevices:%s\n' "$$MQTT_PASSWORD" "$$MQTT_DEVICES_PASSWORD" > /tmp/passwords
        mosquitto_passwd -U /tmp/passwords
        cp /mosquitto/config/acl /tmp/acl
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto.acl:/mosquitto/config/acl:ro
    ports:
      # It has no TLS. For meters, set MQTT_ADDRESS to this machine's address on their own network.
      - ${MQTT_ADDRESS:-127.0.0.1}:1883:1883
    networks: [back, devices]

  proxy:
    <<: *service
    image: caddy:2
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    ulimits:
      nofile: 131072
    environment:
      CSMS_DOMAIN: ${CSMS_DOMAIN:?set it in .env}
      CSMS_OCPP: csms:9000
      CSMS_HTTP: csms:8000
    volumes:
      - ../Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    ports: ["80:80", "443:443"]
    networks:
      front:
        ipv4_address: 172.29.84.2

networks:
  front:
    ipam:
      config:
        # Other containers get addresses from the upper half, so none can take the proxy's.
        - subnet: 172.29.84.0/24
          ip_range: 172.29.84.128/25
          gateway: 172.29.84.1
  back:
    internal: true
  devices: {}

volumes:
  csms: {}
  postgres: {}
  certificates: {}
