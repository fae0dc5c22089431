"""Runs to a tolerance: how often they meet it, and what they cost against hindsight."""

import contextlib
import io
import warnings

import numpy as np
import psutil

import lhdist
from lhdist.job.load import load_job
from lhdist.runtime.connect import ClusterSpec, connect
from tests.support import price_here
from tests.tolerance import blind_case, fixed, in_tolerances, random_case, run_blind, true_values

CASES = range(100)
REFINEMENTS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, 32)


def coverage(numbers=CASES, workers=2):
    """How often a tolerance and an error bound hold, when the exact prices are hidden from the run.

    The rows of one job err together, so the count of jobs with a miss is given too.
    """
    jobs = []
    with connect(ClusterSpec(workers=workers)) as client:
        for number in numbers:
            with (
                warnings.catch_warnings(action="ignore"),
                contextlib.redirect_stderr(io.StringIO()),
            ):
                status, *errors = run_blind(blind_case(number), client)
            jobs.append(np.array(errors)[:, status == "met"])
            worst = jobs[-1].max(axis=1, initial=0.0)
            yield (
                f"case {number}: {jobs[-1].shape[1]} of {status.size} rows met; the worst errors "
                f"are {worst[0]:.2f} tolerances and {worst[1]:.2f} bounds"
            )
    for name, ratios in zip(("tolerance", "error_bound"), zip(*jobs, strict=True), strict=True):
        rows, missed = np.concatenate(ratios), sum((each > 1).any() for each in ratios)
        yield (
            f"{(rows <= 1).mean():.1%} of {rows.size} rows said to be met are within their {name}; "
            f"{missed} of {len(jobs)} jobs have a row that is not"
        )


def against_hindsight(numbers=CASES):
    """Random jobs, each run to its tolerance, and then on its best grid and number of paths.

    A row with no exact price is compared with a run of four times the steps and twice the paths.
    """
    rows, ratios = [], []
    with connect(ClusterSpec(workers=2)) as client:
        timed_run(
            random_case(3, path_steps=(1e6, 1e6)), client
        )  # Imports are no part of either time.
        for number in numbers:
            job = random_case(number)
            result, seconds = timed_run(job, client)
            paths, steps = (result.attrs["diagnostics"][key] for key in ("paths", "steps"))
            truth = true_values(job, result)
            error = abs(result["price"].values - truth["price"].values)
            columns = (
                np.isfinite(truth["numerical_error"].values),
                result["tolerance_status"].values == "met",
                abs(in_tolerances(job, result, truth)[0]) <= 1,
                error <= result["error_bound"].values,
            )
            rows += zip(*columns, strict=True)
            best = best_with_hindsight(job, truth)
            ratios.append(seconds / timed_run(best, client)[1])
            yield (
                f"case {number}: {steps} steps and {paths:,} paths in {seconds:.1f} s; best "
                f"{load_job(best).grid().size} and {best['simulation']['paths']:,}; "
                f"ratio {ratios[-1]:.2f}"
            )
    is_exact, met, within, bounded = np.transpose(rows)
    for name, chosen in ("with an exact price", is_exact), ("without", ~is_exact):
        yield (
            f"{chosen.sum()} rows {name}: {met[chosen].sum()} said to be met, "
            f"{within[chosen].sum()} within the tolerance, "
            f"{bounded[chosen].sum()} within their error_bound"
        )
    low, median, high = np.quantile(ratios, [0.1, 0.5, 0.9])
    yield f"CPU time over the best: median {median:.2f}, 10% under {low:.2f}, 10% over {high:.2f}"


def timed_run(job, client):
    """A job's result, and the CPU time that the client and the workers spent on it."""

    def spent():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return sum(sum(process.cpu_times()[:2]) for process in processes)

    started = spent()
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        result = lhdist.run(job, client=client)
    return result, spent() - started


def best_with_hindsight(job, truth):
    """The cheapest refinement of the default grid, with the fewest paths that meet the tolerance.

    Each grid's bias is measured with twice the paths that its noise needs. Only the part beyond
    three standard errors counts, which favours hindsight.
    """
    best, least = None, np.inf
    for refine in REFINEMENTS:
        paths, cost = 32_768, load_job(fixed(job, refine=refine)).grid().size + len(truth["price"])
        for is_long in (False, True):
            found = price_here(fixed(job, seed=3, paths=paths, refine=refine))
            usable = found["flag"].values == ""
            error, stderr, _ = (each[usable] for each in in_tolerances(job, found, truth))
            room = np.maximum(1 - np.maximum(abs(error) - 3 * stderr, 0), 1e-3)
            unbiased = paths * (1.96 * stderr.max()) ** 2
            needed = paths * (1.96 * stderr / room).max() ** 2
            if best and unbiased * cost > least:
                return best
            if is_long and needed * cost < least:
                best, least = fixed(job, seed=3, paths=round(needed), refine=refine), needed * cost
            if room.min() <= 1e-3:
                break
            paths = round(2 * unbiased)
    return best or fixed(job, seed=3, paths=round(unbiased), refine=refine)
