# Needs two secrets, in the environment or in .env:
#   printf 'POSTGRES_PASSWORD=%s\nTAILGAUGE_FIRST_KEY=%s\n' $(openssl rand -hex 24) $(openssl rand -hex 24) > .env
#   docker compose up --build --scale worker=2

x-database: &database
  TAILGAUGE_DATABASE_URL: postgresql://tailgauge@postgres/tailgauge
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a long random secret}

x-tailgauge: &tailgauge
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: *database
  depends_on:
    migrate:
      condition: service_completed_successfully

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    command: ["postgres", "-c", "max_connections=300"]
    environment:
      POSTGRES_USER: tailgauge
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to a long random secret}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=tailgauge"]
      interval: 2s
      retries: 60

  migrate:
    <<: *tailgauge
    command: ["migrate"]
    restart: "no"
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *tailgauge
    command: ["api"]
    environment:
      <<: *database
      TAILGAUGE_FIRST_KEY: ${TAILGAUGE_FIRST_KEY:?set TAILGAUGE_FIRST_KEY to a random secret of 24 or more characters}
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: *tailgauge
    command: ["worker", "--workers=1"]
    environment:
      <<: *database
      TAILGAUGE_WEBHOOK_URL: ${TAILGAUGE_WEBHOOK_URL:-}
      TAILGAUGE_WEBHOOK_SECRET: ${TAILGAUGE_WEBHOOK_SECRET:-}
    healthcheck:
      disable: true

volumes:
  postgres:
