"""Jobs and commands that many tests share."""

import json
import subprocess
import sys
from dataclasses import replace

from lhdist.engine.accumulator import Accumulator
from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.engine.training import trained
from lhdist.job.load import load_job
from tests.reference import EXACT

SMALL_BOOK = [
    {"type": "call", "expiry": 0.5, "strike": [95, 105]},
    {"type": "vix_future", "expiry": 0.25},
    {"type": "vix_put", "expiry": 0.25, "strike": 21},
]


def make_job(model="set1", instruments=SMALL_BOOK, market=None, store=None, **simulation):
    """A job as a dict. The model is the name of a reference set, or a [model] table."""
    return {
        "model": dict(EXACT[model]["model"] if isinstance(model, str) else model),
        "market": market or {},
        "simulation": {"paths": 20_000, "step": "1/12", "seed": 1, "self_check": False}
        | simulation,
        "store": store or {},
        "instrument": list(instruments),
    }


def price_here(job, **fields):
    """A job's prices from the engine's own chunk task, without a cluster."""
    return next(price_seeds(job, [job["simulation"]["seed"]], **fields))


def price_seeds(job, seeds, **fields):
    plan = trained(make_plan(replace(load_job(job, {"store.keep_paths": False}), **fields)))
    for seed in seeds:
        totals = Accumulator(plan)
        for chunk in range(plan.layout.chunks):
            totals.add(chunk, simulate_chunk(replace(plan, seed=seed), chunk)[1])
        yield price_table(plan.book, totals.estimates())


def write_job(path, job):
    lines = []
    for name, content in job.items():
        for table in content if isinstance(content, list) else [content]:
            lines.append(f"[[{name}]]" if isinstance(content, list) else f"[{name}]")
            lines += [f"{json.dumps(key)} = {json.dumps(value)}" for key, value in table.items()]
    path.write_text("\n".join(lines))
    return path


def command(*arguments):
    return [sys.executable, "-m", "lhdist", *map(str, arguments)]


def lhdist_cli(*arguments, status=0, **options):
    """Run the command in a process of its own, and check how it ends."""
    done = subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def snapshot(folder):
    """Each file's identity and time of writing: any rewrite changes them."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        str(path.relative_to(folder)): (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in files
    }
