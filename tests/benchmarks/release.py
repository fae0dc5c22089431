"""Today's source against the first release's, which is taken from git. The two take turns."""

import compileall
import os
import subprocess
import sys
from contextlib import chdir, contextmanager
from pathlib import Path

import numpy as np

import lhdist
from lhdist.schemes.simulator import BLOCK
from tests.benchmarks.measure import run_command, scratch
from tests.benchmarks.runs import weekly
from tests.benchmarks.scale import write_listed_job
from tests.support import make_job, write_job

COMMIT, ROOT = "0123bfa", Path(__file__).parents[2]

STEP_OVER_DRAWS = """
import sys
from tests.benchmarks.stepper import ROUGH, bare_stepper, draw_only, race
step, draws = race(bare_stepper(ROUGH, sys.argv[1]), draw_only)
print(step / draws)
"""


@contextmanager
def released_source(commit=COMMIT):
    """Yield a folder with the release's files. Python imports lhdist from there if run there."""
    with scratch() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for source in (folder, ROOT):
            compileall.compile_dir(source / "lhdist", quiet=1)
        yield folder


def run_from(source, *arguments):
    """Return the usage of a command with a new `--out`, and the CPU time of all its processes."""
    with scratch() as folder, chdir(source):
        before = sum(os.times()[2:4])
        usage = run_command(*arguments, "--out", folder / "out")
        return usage, sum(os.times()[2:4]) - before


def compare_times(arguments, rounds, commit=COMMIT):
    """Yield the median wall and CPU times of a command, in the release and today."""
    with released_source(commit) as release:
        runs = [[run_from(each, *arguments) for each in (release, ROOT)] for _ in range(rounds)]
    seconds = np.array([[(usage.seconds, cpu) for usage, cpu in pair] for pair in runs])
    for clock, (old, new) in zip(("wall", "CPU"), seconds.T, strict=True):
        yield (
            f"{clock}: {np.median(old):.2f} s in the release, {np.median(new):.2f} s today; "
            f"{np.median(new - old):+.2f} s, {np.median(old / new):.2f} times as fast"
        )


def step():
    """A step at 20 factors and ratio 2.5, over the cost of two normals and a uniform."""
    with released_source() as release:
        for name, source, scheme in (
            ("the release", release, "clp"),
            ("clp", ROOT, "clp"),
            ("clp-relaxed", ROOT, "clp-relaxed"),
        ):
            command = [sys.executable, "-c", STEP_OVER_DRAWS, scheme]
            yield f"{name}: {float(subprocess.check_output(command, cwd=source)):.2f}"


def barrier_memory():
    """A worker's peak memory on a ten-year daily barrier, with no paths kept."""
    barrier = {"type": "barrier_call", "expiry": 10, "strike": 100, "barrier": 70}
    barrier |= {"direction": "down", "knock": "out", "monitoring": 2520}
    job = make_job("rough", [barrier], store={"keep_paths": False})
    two_blocks = {"paths": 2 * BLOCK, "seed": 1}
    as_released = two_blocks | {"scheme": "clp", "step": "1/52"}
    with released_source() as release, scratch() as folder:
        for name, source, simulation in (
            ("the release", release, as_released),
            ("today, with the release's step", ROOT, as_released),
            ("today, with the defaults", ROOT, two_blocks),
            ("today, with two blocks in a chunk", ROOT, two_blocks | {"chunk_paths": 2 * BLOCK}),
        ):
            file = write_job(folder / "job.toml", job | {"simulation": simulation})
            yield f"{name}: {run_from(source, 'run', file, '--workers', 1)[0].worker:.0f} MB"


def listed_book(book=None, rounds=3):
    """8,060 listed options on 200,000 paths in weekly steps of `clp`, on two workers."""
    with scratch() as folder:
        file, generated = write_listed_job(folder)
        _use_default_self_check(file)
        arguments = file, "--set", f"book={book or generated}", "--set", "simulation.scheme=clp"
        yield from compare_times(["run", *arguments, "--workers", 2], rounds)


def start_up():
    """A job of 1,000 paths into a store, on one worker: medians of seven."""
    with scratch() as folder:
        file = write_job(folder / "job.toml", weekly(1000, True))
        _use_default_self_check(file)
        yield from compare_times(["run", file, "--workers", 1], rounds=7)


def report(store=None, rounds=3):
    """`lhdist report` on 5 GB: the release's jobs/rough.toml with 25 million paths.

    The release writes the store, so that both sources can read it. A `store` that is named is kept,
    and is written only if it doesn't exist.
    """
    with scratch() as folder:
        store = Path(store or folder / "store").resolve()
        if not store.exists():
            with released_source() as release, chdir(release):
                paths = "simulation.paths=25_000_000"
                run_command("run", "jobs/rough.toml", "--set", paths, "--out", store)
        yield f"{lhdist.info(store).attrs['progress']['bytes'] / 1e9:.1f} GB on disk"
        yield from compare_times(["report", store], rounds)


def _use_default_self_check(file):
    """Remove the key that the release doesn't know, so that today's source checks itself."""
    file.write_text(file.read_text().replace('"self_check" = false', ""))
