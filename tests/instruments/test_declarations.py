"""What payoff classes and terms declare about themselves."""

from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
import pytest

from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.errors import InputError
from lhdist.instruments.barrier import Barrier
from lhdist.instruments.base import NO_SIDE, CashFlow, Payoff
from lhdist.instruments.custom import CustomPayoff, CustomTerms
from lhdist.instruments.registry import PAYOFFS, register
from lhdist.instruments.terms import Instrument, term
from lhdist.job.load import load_job
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.controls import Control, control_key
from lhdist.variance_reduction.registry import PRICERS
from tests.support import make_job, price_here

BLACK = {"v0": 0.04, "theta": 0.04, "mean_reversion": 1, "vol_of_vol": 0, "rho": 0, "hurst": 0.5}


class Sign(Payoff):
    """Pays 1 if Z is positive."""

    types = MappingProxyType({"sign_call": NO_SIDE})

    def needs(self):
        return {"driver"}

    def cash_flows(self, paths):
        return [CashFlow(self.terms.expiry, 1.0 * (paths.driver(self.terms.expiry) > 0))]


class SignPricer(PathPricer):
    """Has that indicator, less its mean, as the control."""

    def reduced(self, paths):
        ((expiry, above),) = self.payoff.cash_flows(paths)
        control = Control(control_key("sign", paths, expiry), above - 0.5)
        return replace(self.plain(paths), controls=[control])


def test_a_new_payoff_gets_no_side_or_vol_from_its_name_and_keeps_its_indicator_controls(
    monkeypatch,
):
    """Each control replicates its own row, so the total has no noise unless two were merged."""
    monkeypatch.setitem(PAYOFFS, "sign_call", Sign)
    monkeypatch.setitem(PRICERS, Sign, SignPricer)
    book = [{"type": "sign_call", "expiry": [1, 2], "strike": 100}]
    prices = price_here(make_job(BLACK, book, paths=8192, scheme="clp", step=1))
    np.testing.assert_allclose(prices["price"], 0.5, atol=1e-9)
    assert prices["total_stderr"] < 1e-7
    assert prices["implied_vol"].isnull().all()


def test_a_subclass_cannot_take_over_its_parents_types():
    with pytest.raises(ValueError, match="Autocall declares the type 'barrier_call'"):
        register(type("Autocall", (Barrier,), {}))
    assert PAYOFFS["barrier_call"] is Barrier


@pytest.mark.parametrize("payoff", dict.fromkeys(PAYOFFS.values()))
def test_a_payoff_takes_only_declared_terms(payoff):
    assert {*payoff.required, *payoff.optional} <= set(Instrument.declared_terms())


def test_a_new_schedule_is_observed():
    @dataclass(frozen=True)
    class Bermudan(Instrument):
        exercise: tuple[float, ...] = term("schedule", "exercise_dates", default=())

    put = Bermudan("", "put", 1.0, 100.0, exercise=(0.25, 0.5))
    assert put.dates == (0.25, 0.5, 1.0)
    assert put.used_terms == {"strike", "exercise"}
    assert put.declared_terms()["exercise"].aliases == ("exercise_dates",)


@pytest.mark.parametrize(
    ("kind", "plausible", "mistaken"),
    [
        ("put", 90, 0.9),
        ("vix_call", 20, 0.2),
        ("variance_swap", 0.04, 20),
        ("forward_start_put", 1, 100),
    ],
)
def test_a_strike_in_another_unit_is_implausible(kind, plausible, mistaken):
    unit = PAYOFFS[kind].strike_unit
    assert unit.is_plausible(plausible, 100, 100)
    assert not unit.is_plausible(mistaken, 100, 100)


def test_an_up_and_out_call_is_bounded_only_if_it_is_monitored_at_expiry():
    call = {"type": "barrier_call", "expiry": 5, "strike": 100, "barrier": 150}
    call |= {"direction": "up", "knock": "out"}
    book = [call | {"monitoring": [1, 5]}, call | {"monitoring": [1]}]
    prices = price_here(make_job("set3", book, paths=8192, scheme="clp", step=1))
    assert prices["flag"].to_numpy().tolist() == ["", "heavy_tail"]


def test_stored_sums_are_read_without_the_users_function():
    job = load_job(make_job(BLACK, paths=100, scheme="clp", step=1))
    own = CustomPayoff("own", lambda paths: paths.spot(0.5) ** 2, [0.5], 2.0)
    plan, stored = make_plan(job, [own]), make_plan(job, [CustomTerms("own", [0.5], 2.0)])
    (sums,) = simulate_chunk(plan, 0)[1].sums
    assert stored.book.estimate(sums)["price"].total == plan.book.estimate(sums)["price"].total
    with pytest.raises(InputError, match="'own' is a function of your own"):
        simulate_chunk(stored, 0)
