"""The accuracy of American and Bermudan prices, and what each regressor adds to it."""

from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np

from lhdist.engine.planning import make_plan
from lhdist.engine.training import train_rules
from lhdist.estimators import longstaff_schwartz
from lhdist.job.load import load_job
from lhdist.variance_reduction import early_exercise, exercise_rule
from tests.instruments.exercise_ladders import LADDERS, ladder_job, misses, quantlib_greeks
from tests.instruments.finite_differences import CASES, case_job, finite_difference_price
from tests.reference import EXACT
from tests.support import price_here


def against_quantlib():
    """Errors in per cent at the default settings, against QuantLib's Heston finite differences."""
    for name, style in product(CASES, ("bermudan", "american")):
        job = case_job(name, style)
        rows, prices = load_job(job).instruments, price_here(job)
        wanted = np.array([finite_difference_price(job["model"], job["market"], r) for r in rows])
        errors, stderrs = prices["price"].data / wanted - 1, prices["stderr"].data / wanted
        cells = zip(wanted, 100 * errors, 100 * stderrs, strict=True)
        yield f"{name:24} {style}" + "".join(f"{a:10.5f} {b:+.2f} ± {c:.2f}" for a, b, c in cells)


def through_the_boundary(names=LADDERS):
    """The rhos and vega of American options on both sides of the boundary, beside QuantLib's."""
    for name in names:
        found, wanted = price_here(ladder_job(name, paths=100_000)), quantlib_greeks(name)
        yield f"{name}, strikes {found['strike'].data}: misses {misses(found, wanted)}"
        for greek, values in wanted.items():
            columns = (found[greek + ending].data for ending in ("", "_stderr", "_flag"))
            cells = zip(values, *columns, strict=True)
            yield f"  {greek:13}" + "".join(
                f" | {true:.2f}: {value:.2f} ± {error:.2f} {flag}"
                for true, value, error, flag in cells
            )


def regressors(blocks=32):
    """What regressors beyond S and V add to a price, in per cent, on the same rough paths."""
    # For each choice, the rows of (1, V, VIX², X, Z) that take the place of those five.
    choices = {"S, V": [0, 1, 1, 0, 0], "and the VIX": [0, 1, 2, 0, 0], "all": [0, 1, 2, 3, 4]}
    for expiry, exercise in ((0.25, "american"), (1, 12), (1, "american")):
        option = {"type": "put", "expiry": expiry, "strike": [90, 100, 110], "exercise": exercise}
        job = {"model": EXACT["rough"]["model"], "market": {"rate": 0.05}, "instrument": [option]}
        plan = make_plan(load_job(job | {"simulation": {"seed": 1}}, {"store.keep_paths": False}))
        rules = {}
        for name, rows in choices.items():
            with _predictors(longstaff_schwartz, rows):
                rules[name] = train_rules(plan, plan.book)
        prices = {name: [] for name in choices}
        for index in range(blocks):
            (paths,) = plan.simulate(index)[1]
            for name, rows in choices.items():
                view = replace(paths, context=replace(paths.context, exercise_rules=rules[name]))
                with _predictors(early_exercise, rows):
                    prices[name].append(plan.book.estimate(plan.book.sums([view]))["price"].value)
        base = np.array(prices.pop("S, V"))
        yield f"expiry {expiry}, exercise {exercise}: {base.mean(axis=0).round(4)} with S and V"
        for name, values in prices.items():
            gains = 100 * (values - base) / base.mean(axis=0)
            cells = zip(gains.mean(axis=0), gains.std(axis=0, ddof=1) / blocks**0.5, strict=True)
            yield f"  {name:12}" + "".join(f"  {mean:+.2f} ± {error:.2f}" for mean, error in cells)


def _predictors(module, rows):
    def chosen(*arguments):
        return exercise_rule.variance_predictors(*arguments)[rows]

    return mock.patch.object(module, "variance_predictors", chosen)
