name: custodian

x-custodian: &custodian
  build: {context: .., dockerfile: docker/Dockerfile}
  env_file: .env
  environment:
    DATABASE_URL: postgresql://custodian:${POSTGRES_PASSWORD:?set it in docker/.env}@postgres/custodian
    REDIS_URL: redis://redis:6379/0
    CUSTODIAN_BASE_URL: ${CUSTODIAN_BASE_URL:?set it in docker/.env}
    CUSTODIAN_SECRET_KEY: ${CUSTODIAN_SECRET_KEY:?set it in docker/.env}
    CUSTODIAN_ENCRYPTION_KEY: ${CUSTODIAN_ENCRYPTION_KEY:?set it in docker/.env}
    CUSTODIAN_TRUSTED_PROXIES: 172.30.81.2/32
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_started}
  volumes: ["home:/var/lib/custodian"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 310s

services:
  postgres:
    image: postgres:17
    command: [postgres, -c, max_connections=200, -c, shared_buffers=512MB, -c, jit=off]
    environment:
      POSTGRES_USER: custodian
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in docker/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    shm_size: 256mb
    healthcheck: {test: [CMD, pg_isready, -h, 127.0.0.1, -U, custodian], interval: 3s, retries: 40}
    restart: unless-stopped
  redis:
    image: redis:7
    command: [redis-server, --save, ""]
    restart: unless-stopped
  web:
    <<: *custodian
    command: [serve, --only, web, --bind, "0.0.0.0:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health/ready')"]
      interval: 10s
      start_period: 60s
  worker:
    <<: *custodian
    command: [serve, --only, worker]
  scheduler:
    <<: *custodian
    command: [serve, --only, scheduler]
  nginx:
    image: nginx:stable
    depends_on:
      web: {condition: service_healthy, restart: true}
    ports: ["443:8443"]
    volumes: ["./nginx.conf:/etc/nginx/conf.d/default.conf:ro", "./tls:/etc/nginx/tls:ro"]
    networks:
      default: {ipv4_address: 172.30.81.2}
    restart: unless-stopped
    stop_grace_period: 310s
  # Only for OpenADR over MQTT. See the end of env.example.
  mosquitto:
    image: eclipse-mosquitto:2.0
    profiles: [mqtt]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:-}
    command:
      - sh
      - -ec
      - |
        test -f /mosquitto/data/accounts.json ||
          mosquitto_ctrl dynsec init /mosquitto/data/accounts.json custodian "$${MQTT_PASSWORD:?set it in docker/.env}"
        chown mosquitto /mosquitto/data/accounts.json
        exec mosquitto -c /etc/mosquitto.conf
    ports: ["8883:8883"]
    volumes: ["./mosquitto.conf:/etc/mosquitto.conf:ro", "./tls:/mosquitto/tls:ro", "mosquitto:/mosquitto/data"]
    networks:
      # The name on its certificate, so that the worker can check it.
      default: {aliases: ["${MQTT_HOST:-mosquitto}"]}
    restart: unless-stopped

networks:
  default:
    ipam:
      # The other services take their addresses from the upper half, so only nginx can be the trusted proxy.
      config: [{subnet: 172.30.81.0/24, ip_range: 172.30.81.128/25}]

volumes:
  home:
  mosquitto:
  postgres:
