"""The CPU time of exact prices."""

import os
import subprocess
from functools import partial

import numpy as np

from lhdist.analytic.prices import exact_prices
from lhdist.job.load import load_job
from tests.analytic.pricing import WINDOW, flat_market, out_of_the_money, rows
from tests.benchmarks.measure import race, scratch
from tests.benchmarks.release import ROOT, released_source
from tests.benchmarks.scale import write_listed_job
from tests.reference import EXACT, build_model
from tests.support import command

ROUGH = EXACT["rough"]["model"]


def against_release(book=None, rounds=3):
    """`lhdist exact` on 8,060 listed options, with start-up. The goal is 4 times as fast."""
    with released_source() as release, scratch() as folder:
        file, generated = write_listed_job(folder)
        # The release doesn't know this key.
        file.write_text(file.read_text().replace('"self_check" = false', ""))
        arguments = command("exact", file, "--set", f"book={book or generated}")
        times = [[_cpu_time(arguments, each) for each in (release, ROOT)] for _ in range(rounds)]
    old, new = np.transpose(times)
    yield (
        f"{np.median(old):.1f} s in the release, {np.median(new):.1f} s today, "
        f"{np.median(old / new):.1f} times as fast"
    )


def pricer():
    """The exact pricer alone, on books of several kinds."""
    smile = out_of_the_money(1.0, np.linspace(0.6, 1.4, 50))
    with scratch() as folder:
        file, book = write_listed_job(folder)
        listed = load_job(file, {"book": str(book)})
    cases = {
        "50 strikes at one year": (ROUGH, smile),
        "the same with 500 factors": (ROUGH | {"factors": 500, "ratio": None}, smile),
        "5 VIX calls at six months": (ROUGH, rows("vix_call", 0.5, [12.0, 15.0, 20.0, 30.0, 50.0])),
        "8,060 listed options": (listed.model.given(), listed.instruments, listed.market.build()),
    }
    for count in (12, 64):
        terms = {"fixings": tuple(np.arange(1, count + 1) / count), "average": "geometric"}
        cases[f"a geometric Asian, {count} fixings"] = ROUGH, rows("asian_call", 1, [1.0], **terms)
    times = race(*(partial(_price, *case) for case in cases.values()), rounds=3)
    for name, seconds in zip(cases, times, strict=True):
        yield f"{name}: {seconds:.2f} s"


def _price(table, book, market=None):
    """Build the model anew, so that nothing is cached from the last round."""
    assert exact_prices(build_model(**table), market or flat_market(), book, WINDOW).warnings == []


def _cpu_time(arguments, source):
    before = sum(os.times()[2:4])
    subprocess.run(arguments, cwd=source, check=True, capture_output=True)
    return sum(os.times()[2:4]) - before
