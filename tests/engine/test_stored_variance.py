"""The law of the variance V that a store keeps, or that a custom payoff reads."""

import numpy as np
import pytest

import lhdist
from tests.support import make_job

MEAN_ROOT, VARIANCE = 0.0756, 0.00265  # of V(1) in the set `rough`, by transform and by quadrature


def job_of(quantities, **simulation):
    store = {"quantities": quantities} if quantities else {"keep_paths": False}
    options = {"paths": 65_536, "step": "auto", "observe": [1.0], "self_check": True} | simulation
    return make_job("rough", [], store=store, **options)


def test_the_stored_variance_has_its_law_whichever_quantities_are_kept():
    alone, with_vix = (
        lhdist.run(job_of(names))["paths"].sel(quantity="variance", time=1).data
        for names in (["spot", "variance"], ["variance", "vix"])
    )
    np.testing.assert_array_equal(alone, with_vix)
    assert np.sqrt(alone).mean() == pytest.approx(MEAN_ROOT, abs=0.004)
    assert alone.var() == pytest.approx(VARIANCE, rel=0.1)


def test_a_grid_that_cannot_give_the_law_says_so_to_whoever_reads_the_variance():
    root = lhdist.CustomPayoff("root", lambda paths: np.sqrt(paths.variance(1)), [1])
    spot = lhdist.CustomPayoff("spot", lambda paths: paths.spot(1), [1])

    def warnings(quantities, payoffs, step):
        result = lhdist.run(job_of(quantities, paths=8192, step=step), payoffs=payoffs)
        return [text for text in result.attrs["diagnostics"]["warnings"] if "mean of √V" in text]

    with pytest.warns(lhdist.AccuracyWarning):
        assert warnings(["variance"], [], "1/52")
    with pytest.warns(lhdist.AccuracyWarning):
        assert warnings([], [root], "1/52")
    assert not warnings([], [spot], "1/52")
    assert not warnings([], [root], "auto")
