# POSTGRES_PASSWORD=... docker compose -f docker/compose.yaml up
# Then: docker compose -f docker/compose.yaml run --rm -v "$PWD:/data" -w /data service \
#           xmatch-db match a.fits b.fits --scheduler tcp://scheduler:8786
name: xmatch-db

x-app: &app
  build: {context: .., dockerfile: docker/app.Dockerfile}
  environment:
    XMATCH_DB: postgresql://postgres@db/xmatch
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  depends_on:
    db: {condition: service_healthy}

services:
  db:
    build: .
    environment:
      POSTGRES_DB: xmatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["data:/var/lib/postgresql/data"]
    shm_size: 1g
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username postgres
      interval: 2s
      retries: 30

  service:
    <<: *app
    command: xmatch-db serve --host 0.0.0.0 --port 8000 --allow-host service
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health')"]
    ports: ["127.0.0.1:8000:8000"]

  # Runs the matches that users start from SQL, with their tiles on the Dask workers below.
  jobs:
    <<: *app
    command: xmatch-db worker --scheduler tcp://scheduler:8786
    restart: unless-stopped

  # Whoever reaches the scheduler can run code on the workers, so it has no published port.
  scheduler:
    <<: *app
    command: dask scheduler --no-dashboard

  worker:
    <<: *app
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    deploy: {replicas: 2}

volumes:
  data:
