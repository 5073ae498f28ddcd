# A proxy, two replicas and Redis:   ROPE_API_KEYS=<a long random key> docker compose up --build
name: rope

x-replica: &replica
  build: .
  environment:
    ROPE_REDIS_URL: redis://redis:6379/0
    ROPE_API_KEYS: ${ROPE_API_KEYS:?set it to a long random key}
    ROPE_CORS_ORIGINS: ${ROPE_CORS_ORIGINS:-}
    ROPE_PUBLIC_URL: ${ROPE_PUBLIC_URL:-}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 15s
  depends_on:
    redis: {condition: service_healthy}

services:
  rope-1: *replica
  rope-2: *replica

  proxy:
    image: nginx:1.28-alpine
    ports: ["127.0.0.1:8000:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    restart: unless-stopped
    depends_on:
      rope-1: {condition: service_healthy}
      rope-2: {condition: service_healthy}

  redis:
    image: redis:7-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      retries: 30

volumes:
  redis:
