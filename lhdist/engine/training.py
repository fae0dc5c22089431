"""What options with early exercise need before any path is priced.

They need a rule for each schedule, trained on paths of its own, and their exact European prices.
The bumps of vega and the rhos move the exercise boundary most, so each gets a rule too.
"""

from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lhdist.analytic.prices import exact_prices
from lhdist.arrays import Floats
from lhdist.engine.plan import Plan
from lhdist.errors import InputError, RunError
from lhdist.estimators.book import BookEstimator
from lhdist.estimators.greeks import Bump
from lhdist.estimators.longstaff_schwartz import train_rule
from lhdist.instruments.early_exercise import EarlyExercise, dividend_times, european_of
from lhdist.instruments.paths import QUANTITIES, Paths
from lhdist.instruments.registry import payoff_class
from lhdist.instruments.terms import Instrument
from lhdist.job.spec import Job, dates_of
from lhdist.limits import MAX_EXERCISE_DATES
from lhdist.schemes.simulator import BLOCK, training_stream
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer
from lhdist.variance_reduction.exercise_rule import PREDICTORS, REGRESSORS

Rules = Mapping[str, Floats]
"""The coefficients of each `ExerciseRule`, by its `EarlyExercisePricer.rule_name`."""

TRAINING_BLOCKS = 4
"""The rules are trained on this many blocks, however many paths are priced."""

_WITH_OWN_RULES = ("rate_rho", "dividend_rho", "vega", "vanna")


def check_exercise_dates(job: Job, instruments: Sequence[Instrument]) -> None:
    """Refuse a book whose training paths would take too much memory."""
    options = _with_early_exercise(instruments)
    count = len(dates_of(options).union(dividend_times(options, job.market.build())))
    if count > MAX_EXERCISE_DATES:
        raise InputError(
            f"{job.name}: the options have {count:,} different exercise dates, and the limit is "
            f'{MAX_EXERCISE_DATES:,}. Split the book, or write exercise = "american" in place of '
            "a daily schedule."
        )


def european_prices(job: Job, instruments: Sequence[Instrument]) -> dict[Instrument, float]:
    """Return the exact European price, or NaN, of each option that has early exercise."""
    europeans = list(dict.fromkeys(map(european_of, _with_early_exercise(instruments))))
    if not europeans:
        return {}
    model, market = job.model.build(), job.market.build()
    prices = exact_prices(model, market, europeans, job.simulation.vix_window).prices
    return dict(zip(europeans, prices.tolist(), strict=True))


@threadpool_limits.wrap(limits=1)  # The rules' bits must not depend on the client's cores.
def train_rules(plan: Plan, book: BookEstimator) -> Rules:
    """Return the plan's rules, and any others that a book needs, trained on the plan's model."""
    rules = dict(plan.variants[0][1].exercise_rules)
    empty = [Paths.flat(context, 0) for context in book.contexts]
    missing = {
        name: (pricer, bump)
        for pricer, bump in _bumps_with_rules(book)
        if (name := pricer.rule_name(bump.paths(empty, pricer).context)) not in rules
    }
    for variant in {bump.variant for _, bump in missing.values()}:
        wanted = {name: each for name, each in missing.items() if each[1].variant == variant}
        times = [pricer.schedule(book.context).times for pricer, _ in wanted.values()]
        paths = training_paths(plan, variant, np.concatenate(times))
        for name, (pricer, bump) in wanted.items():
            schedule = pricer.schedule(bump.paths(empty, pricer).context)
            rules[name] = train_rule(schedule, replace(bump, variant=0).paths([paths], pricer))
        del paths  # One variant's paths may take a gigabyte.
    return rules


def with_rules(plan: Plan, rules: Rules) -> Plan:
    """Return the plan with these rules throughout: in the Greeks' variants and the coarse plan."""
    variants = [(each, replace(context, exercise_rules=rules)) for each, context in plan.variants]
    return replace(plan, variants=variants, coarse=plan.coarse and with_rules(plan.coarse, rules))


def trained(plan: Plan) -> Plan:
    """Return the plan with every rule that its book needs."""
    return with_rules(plan, train_rules(plan, plan.book))


def describe_rules(plan: Plan) -> dict[str, Any]:
    """Return the attribute that holds the plan's rules in a store, if it has any."""
    rules = plan.variants[0][1].exercise_rules
    texts = {key: b64encode(each.astype("<f8").tobytes()).decode() for key, each in rules.items()}
    return {"exercise_rules": texts} if texts else {}


def stored_rules(attrs: Mapping[str, Any]) -> Rules:
    """Return the rules that `describe_rules` put in a store's attributes."""
    return {
        key: np.frombuffer(b64decode(text), "<f8").reshape(-1, PREDICTORS + REGRESSORS)
        for key, text in attrs.get("exercise_rules", {}).items()
    }


def _with_early_exercise(instruments: Sequence[Instrument]) -> list[Instrument]:
    return [each for each in instruments if each.exercise and payoff_class(each) is EarlyExercise]


def _bumps_with_rules(book: BookEstimator) -> Iterator[tuple[EarlyExercisePricer, Bump]]:
    """Yield each option with no bump, and with each bump that gets a rule of its own."""
    greeks = [book.greeks[name] for name in _WITH_OWN_RULES if name in book.greeks]
    for group in book.groups:
        if isinstance(pricer := group.pricer, EarlyExercisePricer):
            yield pricer, Bump()
            for greek in greeks:
                for bump in greek.weights[pricer]:
                    yield pricer, replace(bump, shock=replace(bump.shock, spot=0.0))


def training_paths(plan: Plan, variant: int, times: Floats) -> Paths:
    """Simulate a variant's training paths, and keep them in single precision at the times."""
    simulator, context = plan.variants[variant]
    positions = np.unique(context.index(times))
    context, shape = context.at(positions), (positions.size, TRAINING_BLOCKS * BLOCK)
    values: dict[str, Any] = {name: np.empty(shape, np.float32) for name in QUANTITIES}
    for index in range(TRAINING_BLOCKS):
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            block = simulator.simulate(training_stream(plan.seed, index), growth=True).values
            for name, array in values.items():
                simulated = block["growth" if name == "spot" else name]
                array[:, index * BLOCK : (index + 1) * BLOCK] = simulated[positions]
    values["spot"] *= context.market.forward(context.times)[:, None]
    values["spot"].clip(1e-30, out=values["spot"])
    if not all(np.isfinite(array).all() for array in values.values()):
        raise RunError(
            "the simulation diverged: the paths that train the exercise rule hold numbers that are "
            "not finite. Shorten simulation.step, and check the size of the model's parameters."
        )
    return Paths(context, values)
