"""Early exercise in each state: its own rules, and its own choice of exercising today.

A rule that was trained for other vols or rates would lose a part of the premium, and so bias the
profit. A rule serves every spot, so states that differ in nothing else share theirs.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lhdist.arrays import Floats
from lhdist.engine.plan import Plan
from lhdist.engine.training import Rules, training_paths
from lhdist.estimators.longstaff_schwartz import train_rule
from lhdist.estimators.todays_exercise import holding_value
from lhdist.risk.paths import MovablePaths
from lhdist.risk.revaluation import Revaluation, State
from lhdist.variance_reduction.early_exercise import EarlyExercisePricer

Mapper = Callable[[Callable[[State], Rules], Iterable[State]], Iterable[Rules]]


@dataclass(frozen=True, eq=False)
class _Training:
    """The task that trains one state's rules."""

    revaluation: Revaluation

    def __call__(self, state: State) -> Rules:
        plan = self.revaluation.plans[state.model]
        context = state.context(plan.book.context)
        schedules = [pricer.schedule(context) for _, pricer in _options(state, plan)]
        times = np.concatenate([[0.0], *(schedule.times for schedule in schedules)])
        knots = [t for t in state.scaling.starts if t < times.max()] if state.scaling else []
        unmoved = training_paths(plan, 0, np.append(times, knots))
        movable = MovablePaths(unmoved, self.revaluation.vix_windows[state.model])
        paths = movable.moved(state.market, state.scaling, times)
        distinct = {schedule.key: schedule for schedule in schedules}
        return {key: train_rule(schedule, paths) for key, schedule in distinct.items()}


def states_to_train(states: Sequence[State]) -> dict[Hashable, State]:
    """Return the first state that needs each set of rules."""
    with_options = (s for s in states if any(terms and terms.exercise for terms in s.trades))
    return {_rules_key(state): state for state in reversed(list(with_options))}


def with_rules(states: Sequence[State], revaluation: Revaluation, mapper: Mapper) -> list[State]:
    """Return the states with their rules, which `mapper` has trained on a cluster."""
    if not (wanted := states_to_train(states)):
        return list(states)
    rules = dict(zip(wanted, mapper(_Training(revaluation), wanted.values()), strict=True))
    return [replace(state, rules=rules.get(_rules_key(state), {})) for state in states]


def gains_today(state: State, plan: Plan, held: Floats) -> Floats:
    """Return what the choice of exercising at once adds to each row, given its value if held."""
    gains = np.zeros(held.size)
    for row, pricer in _options(state, plan):
        if today := pricer.today(state.market):
            quantity = pricer.terms.quantity
            price = (held[row] - state.known[row]) / quantity
            gains[row] = quantity * (today.value(holding_value(today, price)) - price)
    return gains


def _options(state: State, plan: Plan) -> Iterator[tuple[int, EarlyExercisePricer]]:
    rows = [row for row, terms in enumerate(state.trades) if terms and terms.exercise]
    for group in state.groups(rows, plan.book.context):
        if isinstance(group.pricer, EarlyExercisePricer):
            yield group.rows.item(), group.pricer


def _rules_key(state: State) -> Hashable:
    market = state.market
    curves = (each.rates.tobytes() for each in (market.rate, market.dividend))
    dates = tuple((each.type, each.dates) for each in state.trades if each and each.exercise)
    return state.model, state.scaling, *curves, market.cash_dividends, dates
