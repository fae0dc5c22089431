"""Large runs, and where a cluster would stop scaling."""

import itertools
import time

import numpy as np

import lhdist
from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.schemes.simulator import BLOCK
from lhdist.store.chunks import Chunks
from lhdist.store.location import Location
from tests.benchmarks import listed_book as listed
from tests.benchmarks.measure import race, run_command, run_job, scratch
from tests.benchmarks.runs import CALL, weekly
from tests.benchmarks.stepper import ROUGH
from tests.support import make_job, write_job


def _single_steps(chunks):
    """A job with the cheapest possible chunks: one block, one step and one price."""
    store = {"keep_paths": False}
    return make_job("set1", CALL, store=store, paths=chunks * BLOCK, step=1, chunk_paths=BLOCK)


def limits():
    """What a task costs the client and its scheduler, and what a write costs a worker."""
    tasks = 1000
    with connect(ClusterSpec(workers=1)) as client:
        started = time.process_time()
        lhdist.run(_single_steps(tasks), client=client)
        per_task = (time.process_time() - started) / tasks
    yield f"client and scheduler: {1000 * per_task:.1f} ms of CPU a task"
    for paths, keep in ((10**8, False), (10**10, False), (10**8, True)):
        plan = make_plan(
            load_job(weekly(paths, keep, **{"observe": "1M", "step": "1/48"} if keep else {}))
        )
        arrays, record = simulate_chunk(plan, 0)
        line = f"{paths:.0e} paths: a chunk of {plan.layout.chunk_paths:,}"
        workers = record.cpu_seconds / per_task
        yield f"{line} takes {record.cpu_seconds:.2f} s: a scheduler feeds {workers:,.0f} workers"
    with scratch() as folder:
        chunks = Chunks(Location.parse(folder), plan.layout)
        chunks.create()
        fresh = itertools.count()  # creating a file takes longer than rewriting one
        (write,) = race(lambda: chunks.write(next(fresh), arrays, record), rounds=15)
    megabytes = arrays["paths"].nbytes / 1e6
    rate = megabytes / (record.cpu_seconds + write)
    yield f"writing {megabytes:.0f} MB takes {1000 * write:.0f} ms; a worker makes {rate:.0f} MB/s"


def many_chunks():
    """The client's memory through a run of 20,000 chunks."""
    usage = run_job(_single_steps(20_000), 2)
    fifths = [f"{part[-1]:.0f}" for part in np.array_split(usage.client, 5)]
    yield f"{usage}; the client's peak after each fifth: {', '.join(fifths)} MB"


def large_store():
    """price, vix and report on a store of more than 5 GB, on two workers."""
    with scratch() as folder:
        job, store = weekly(10_000_000, True, step="1/12", observe="1M"), folder / "store"
        yield f"run: {run_command('run', write_job(folder / 'job.toml', job), '--out', store)}"
        yield f"{lhdist.info(store).attrs['progress']['bytes'] / 1e9:.1f} GB on disk"
        book = folder / "book.csv"
        book.write_text(
            "type,expiry,strike,fixings\nasian_call,1,100,12\nput,6M,90,\nvix_call,3M,20,\n"
        )
        for name, *rest in (("price", book), ("vix",), ("report", "--out", folder / "report.html")):
            yield f"{name}: {run_command(name, store, *rest)}"


def write_listed_job(folder):
    """Write a job of 200,000 paths in weekly steps and the generated book, and return the files."""
    market = {"valuation_date": listed.VALUATION_DATE, "spot": listed.SPOT}
    market |= {"rate": 0.045, "dividend": 0.016}
    job = make_job(ROUGH | {"v0": 0.035, "theta": 0.05}, [], market, paths=200_000, step="1/52")
    listed.listed_book().to_csv(folder / "book.csv", index=False)
    return write_job(folder / "job.toml", job), folder / "book.csv"


def listed_book():
    """A generated book of 8,060 SPX and VIX options: on 200,000 paths, and then exactly."""
    with scratch() as folder:
        file, book = write_listed_job(folder)
        for name, *rest in (("run", "--out", folder / "store"), ("exact",)):
            yield f"{name}: {run_command(name, file, '--set', f'book={book}', *rest)}"


def billion():
    """A billion paths for a three-month call in monthly steps, keeping none, on two workers."""
    book = [{"type": "call", "expiry": "3M", "strike": 100}]
    yield str(run_job(weekly(10**9, step="1/12") | {"instrument": book}, 2))
