# A scheduler and workers on one machine, with the folder DATA as /data in every container.
#
#   export DATA=$PWD/runs
#   docker compose -f deploy/compose.yaml up --detach --scale worker=4    (--profile gpu adds GPU workers)
#   docker compose -f deploy/compose.yaml run --rm --user "$(id -u)" client \
#       search /data/run.mzML --fasta /data/db.fasta --out /data/results --scheduler tcp://scheduler:8786
name: daskms

x-daskms: &daskms
  image: daskms
  build: {context: .., dockerfile: deploy/Dockerfile}
  volumes: ["${DATA:?set DATA to the folder of your spectra}:/data"]

services:
  scheduler:
    <<: *daskms
    command: [dask, scheduler]
    ports: ["127.0.0.1:8787:8787"] # only the dashboard, and only to this machine
  worker:
    <<: *daskms
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 4GB]
    depends_on: [scheduler]
  gpu-worker:
    <<: *daskms
    image: daskms:cuda
    build: {context: .., dockerfile: deploy/Dockerfile.cuda}
    command: [dask, cuda, worker, "tcp://scheduler:8786", --nthreads, "2", --rmm-pool-size, "0.3"]
    depends_on: [scheduler]
    profiles: [gpu]
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: all, capabilities: [gpu]}]
  client:
    <<: *daskms
    entrypoint: [daskms]
    depends_on: [scheduler]
    profiles: [client]
