"""Greeks that are too noisy to use, and the advice that a flag's warning gives."""

import numpy as np

from lhdist.engine.diagnostics import flag_warnings
from lhdist.job.load import load_job
from tests.instruments.trades import HESTON
from tests.support import make_job, price_here

CALL = {"type": "call", "expiry": 0.25, "strike": 100}
KNOCK_OUT = CALL | {"type": "barrier_call", "barrier": 115, "direction": "up", "knock": "out"}
KNOCK_OUT |= {"monitoring": 12}


def test_a_greek_that_is_mostly_noise_is_flagged_until_it_is_estimated_better():
    def gamma(variance_reduction):
        options = {"paths": 8192, "greeks": ["gamma"], "variance_reduction": variance_reduction}
        return price_here(make_job(HESTON, [KNOCK_OUT], **options))

    plain, smoothed = gamma(False), gamma(True)
    assert plain["gamma_stderr"] > abs(smoothed["gamma"]) > 4 * smoothed["gamma_stderr"]
    assert (plain["gamma_flag"].item(), smoothed["gamma_flag"].item()) == ("noisy", "")
    (warning,) = flag_warnings(plain)
    assert "flagged 'noisy': gamma for 1 of 1 rows (first: barrier_call" in warning


def test_a_greek_that_is_truly_near_zero_is_not_noisy():
    """A digital's gamma changes its sign near the money."""
    book = [
        {"type": "digital_call", "expiry": 0.25, "strike": np.linspace(103, 103.5, 21).tolist()}
    ]
    found = price_here(make_job(HESTON, book, paths=8192, greeks=["gamma"]))
    assert (found["gamma_stderr"] > abs(found["gamma"])).any()
    assert (found["gamma_flag"] != "noisy").all()


def test_exact_prices_are_suggested_only_for_trades_that_have_them():
    def warning(*book):
        job = make_job(HESTON, book, paths=2000)
        (text,) = flag_warnings(price_here(job), load_job(job))
        return text

    far = CALL | {"strike": 160}
    asian = far | {"type": "asian_call", "fixings": 3}
    assert warning(far).endswith("`lhdist exact` gives their exact values.")
    assert warning(far, asian).endswith("`lhdist exact` gives exact values for 1 of them.")
    assert "exact" not in warning(CALL, asian)
