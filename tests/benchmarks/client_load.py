"""What a job costs its client: `python -m tests.benchmarks.client_load [FOLDER ...]`.

Each folder holds a copy of lhdist, by default this one. The scheduler and the worker are processes
of their own, and a first small job takes the imports out of the times.
"""

import json
import logging
import sys
import tempfile
from logging.handlers import BufferingHandler
from pathlib import Path

import boto3
from moto.server import ThreadedMotoServer

from tests.runtime.processes import ROOT, Processes
from tests.support import make_job

CLIENT = """
import json, sys, time, warnings, lhdist
warnings.simplefilter("ignore")
for line in sys.stdin:
    started = time.process_time()
    lhdist.run(**json.loads(line), scheduler=sys.argv[1])
    print(time.process_time() - started, flush=True)
"""


def swept(scenarios, **store):
    rhos = [-0.9 * number / scenarios for number in range(scenarios)]
    return make_job(paths=8192, store=store) | {"sweep": {"rho": rhos}}


def put(months):
    return {"type": "put", "expiry": f"{months}M", "strike": [90, 100, 110], "exercise": "american"}


AMERICANS = make_job("set1", map(put, (3, 6, 9, 12)), {"rate": 0.05}, paths=8192)
CALLS = [{"type": "call", "expiry": f"{n}M", "strike": [90, 100, 110]} for n in range(1, 13)]
JOBS = {
    "a stored sweep of 100": {"job": swept(100), "out": "sweep.zarr"},
    "12 Americans": {"job": AMERICANS},
    "--check on 36 calls": {"job": make_job("set1", CALLS, paths=8192), "check": True},
    "--check on a sweep of 20": {"job": swept(20), "check": True},
}


def measure(source, env, requests):
    env = env | {"PYTHONPATH": str(source), "DASK_LOGGING__DISTRIBUTED": "critical"}
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        address = processes.scheduler(env).address
        processes.worker(address, env=env)
        client = processes.python("-c", CLIENT, address, env=env)

        def run(**arguments):
            print(json.dumps(arguments), file=client.stdin, flush=True)
            return float(client.stdout.readline() or sys.exit(client.stderr.read()))

        run(job=swept(2), out="first.zarr", check=True)
        for name, arguments in JOBS.items():
            print(f"  {name}: {run(**arguments):.2f} s of CPU", flush=True)
        requests.flush()
        run(job=swept(2), out=f"s3://prices/{Path(folder).name}")
        lines = [record.getMessage() for record in requests.buffer]
        others = sum("/lease/" not in line for line in lines)
        print(f"  a sweep of 2 on S3: {len(lines)} requests, or {others} without the lease's")


def main(*sources):
    requests, log = BufferingHandler(10**6), logging.getLogger("werkzeug")
    log.addHandler(requests)
    log.setLevel(logging.INFO)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = "http://{}:{}".format(*server.get_host_and_port())
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
    boto3.client("s3", "us-east-1", endpoint_url=url, **keys).create_bucket(Bucket="prices")
    env = {name.upper(): value for name, value in keys.items()}
    env |= {"AWS_ENDPOINT_URL": url, "AWS_ENDPOINT_URL_S3": url, "AWS_DEFAULT_REGION": "us-east-1"}
    env |= {"AWS_EC2_METADATA_DISABLED": "true", "OPENBLAS_NUM_THREADS": "1"}
    try:
        for source in sources or [ROOT]:
            print(source, flush=True)
            measure(Path(source).absolute(), env, requests)
    finally:
        server.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
