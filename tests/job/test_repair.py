"""model.repair_curve, on SPX variance swap vols that dip over a weekend."""

import re

import numpy as np
import pytest

import lhdist
from lhdist.engine.greeks import bump
from lhdist.engine.resume import check_same, describe_job
from lhdist.job.load import load_job
from tests.support import make_job, price_here

DAYS, VOLS = [1, 2, 6, 7, 30], [0.1914, 0.1783, 0.1408, 0.1472, 0.1825]
MODEL = {"mean_reversion": 0.3, "vol_of_vol": 0.3, "rho": -0.7, "hurst": 0.1, "factors": 20}
SWAPS = [{"type": "variance_swap", "expiry": [f"{day}D" for day in DAYS]}]


def job(vols=VOLS, **keys):
    curve = {"time": [f"{day}D" for day in DAYS], "vol": vols}
    return make_job(MODEL | {"forward_variance": curve} | keys, SWAPS, step="1D", paths=8192)


def test_the_refusal_names_a_remedy_that_works_and_reports_its_shift():
    with pytest.raises(lhdist.InputError, match=r"Set model\.repair_curve = true"):
        lhdist.exact(job())
    with pytest.warns(lhdist.AccuracyWarning, match="repair_curve") as caught:
        prices = lhdist.exact(job(repair_curve=True))["price"].to_numpy()
    (warning,) = caught
    reported = float(re.search(r"shift of (\S+) points", str(warning.message))[1])
    assert reported == pytest.approx(100 * max(np.sqrt(prices) - VOLS, key=abs), abs=1e-3)
    simulated = price_here(job(repair_curve=True))
    assert (abs(simulated["price"] - prices) <= 4 * simulated["stderr"] + 1e-3 * prices).all()


@pytest.mark.filterwarnings("error")
def test_a_curve_that_needs_no_repair_is_left_alone_in_silence():
    rising = [0.15, 0.151, 0.155, 0.156, 0.18]
    np.testing.assert_allclose(lhdist.exact(job(rising, repair_curve=True))["price"] ** 0.5, rising)


def test_each_scenario_of_a_sweep_is_repaired_for_its_own_kernel():
    with pytest.warns(lhdist.AccuracyWarning) as caught:
        result = lhdist.exact(job(repair_curve=True) | {"sweep": {"hurst": [0.05, 0.5]}})
    rough, classical = abs(np.sqrt(result["price"]) - VOLS).max("instrument")
    assert len(caught) == 2
    assert rough < classical


def test_bumps_of_parameters_hold_the_repaired_curve_and_vega_moves_the_quotes():
    bumps = bump(load_job(job(repair_curve=True), {"simulation.greeks": True}))
    swaps = [each.model.build().forward_variance.integral(30 / 365) for each in bumps.jobs]
    greeks = {name: sum(w * swaps[i] for i, w in s.items()) for name, s in bumps.stencils.items()}
    assert greeks["vega"] * 365 / 30 == pytest.approx(2 * VOLS[-1], rel=1e-3)
    assert all(bumps.jobs[i].model.repair_curve is None for i in bumps.stencils["d_hurst"])
    assert greeks["d_hurst"] == greeks["d_mean_reversion"] == 0


def test_a_store_is_resumed_only_with_the_same_choice():
    def described(**keys):
        return describe_job(load_job(job(**keys)), "run")

    older = described()
    del older["job"]["model"]["repair_curve"]
    check_same("store", older, described(repair_curve=False))
    repaired = described(repair_curve=True)
    check_same("store", repaired, describe_job(load_job(repaired["job"]), "run"))
    with pytest.raises(lhdist.InputError, match=r"model\.repair_curve"):
        check_same("store", older, repaired)
