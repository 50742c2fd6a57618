"""Search on SLURM. Run this on a node that the compute nodes can reach; it needs dask-jobqueue.

python deploy/slurm.py ARCHIVE PROTEINS.fasta RESULTS --queue compute --jobs 20
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import daskms

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
for name in ("spectra", "fasta", "out"):
    parser.add_argument(name)
parser.add_argument("--queue", required=True)
parser.add_argument("--jobs", type=int, default=10)
parser.add_argument("--host", help="this node's address on the cluster's network")
parser.add_argument("--dry-run", action="store_true", help="print the job script, and submit nothing")
arguments = parser.parse_args()

cluster = SLURMCluster(
    queue=arguments.queue,
    cores=16,
    processes=4,
    memory="32GB",
    walltime="04:00:00",
    local_directory="${TMPDIR:-/tmp}",  # for spilling: a node's own disk
    security=True,  # TLS with throwaway certificates (needs cryptography), because the network is shared
    shared_temp_directory=".",  # where the jobs find those
    scheduler_options={"host": arguments.host, "dashboard_address": "127.0.0.1:8787"},
)
with cluster, Client(cluster):
    if arguments.dry_run:
        print(cluster.job_script())
    else:
        cluster.scale(jobs=arguments.jobs)
        cluster.wait_for_workers(4 * arguments.jobs // 2)  # windows are sized for the workers present
        print(daskms.search(arguments.spectra, arguments.fasta, out=arguments.out, dashboard=True))
