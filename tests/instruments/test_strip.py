import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from lhdist.variance_reduction.conditional import Lognormal
from lhdist.variance_reduction.strip import MANY_STRIKES, Strip
from tests.support import make_job, price_here

SPOT = 4000.0


def black(law, strikes, sides):
    strikes, sides = strikes[:, None], sides[:, None]
    d2 = (law.log_mean - np.log(strikes)) / law.log_std
    return sides * (law.forward * ndtr(sides * (d2 + law.log_std)) - strikes * ndtr(sides * d2))


def mixture(std, paths):
    """Laws whose forwards and standard deviations vary from path to path, as they do given X, Z."""
    first, second = np.random.default_rng(1).standard_normal((2, paths))
    return Lognormal.of(np.log(SPOT) + std * first, std**2 * np.exp(second / 2))


@given(st.floats(-16, 0.7), st.floats(-15, 15), st.floats(-3, 3))
def test_blacks_formula_on_every_path(log10_std, deviations, log10_moneyness):
    law = mixture(std := 10**log10_std, 200)
    strikes = np.repeat([SPOT * np.exp(deviations * std), SPOT * 10**log10_moneyness, 1e-300], 2)
    sides = np.tile([1, -1], 3)
    error = Strip(law).option(strikes, sides) - black(law, strikes, sides)
    assert (abs(error) < 2e-9 * np.maximum(law.forward, strikes[:, None])).all()


@pytest.mark.parametrize("std", [0.005, 0.05, 0.5])
def test_the_errors_average_out(std):
    law, deviations = mixture(std, 200_000), np.array([-4, -2, -1, 0.1, 1, 2, 4])
    strikes, sides = SPOT * np.exp(deviations * std), np.sign(deviations).astype(int)
    found, expected = Strip(law).option(strikes, sides), black(law, strikes, sides)
    np.testing.assert_allclose(found.mean(axis=1), expected.mean(axis=1), rtol=0, atol=2e-11 * SPOT)
    np.testing.assert_allclose(found.mean(axis=1), expected.mean(axis=1), rtol=1e-7)


def test_an_option_out_of_reach_is_worth_exactly_nothing():
    prices = Strip(mixture(0.01, 100)).option(np.array([SPOT / 2, SPOT * 2]), np.array([-1, 1]))
    assert not prices.any()


@pytest.mark.parametrize("expiry", [1 / 365, 1])
def test_a_price_is_the_same_among_many_strikes_as_among_few(expiry):
    strikes = 100 * np.exp(0.15 * expiry**0.5 * np.linspace(-3, 1.5, MANY_STRIKES))
    book = [{"type": "put", "expiry": expiry, "strike": strike} for strike in strikes.tolist()]
    many, few = (price_here(make_job("rough", rows)) for rows in (book, book[::3]))
    for name in ("price", "stderr"):
        np.testing.assert_allclose(many[name][::3], few[name], rtol=1e-6)
