"""Fitting an index and its VIX at once."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lhdist
from lhdist.calibration.fit import fit_quotes
from lhdist.errors import InputError
from tests.jumps import MODELS, WINDOW, chains

JOBS = Path(__file__).parents[2] / "jobs"
FITTED = ("hurst", "vol_of_vol", "rho", "jump_vol_of_vol", "jump_size", "jump_leverage")
VIX_CALL = {"type": "vix_call", "expiry": 0.25, "strike": 25}


@pytest.mark.parametrize("name", ["calm", "crisis"])
def test_the_parameters_come_back_from_exact_quotes(name):
    model, (options, vix) = MODELS[name], chains(MODELS[name])
    fit = fit_quotes(options, vix=vix, jumps=True)
    found = fit.tables["model"]
    assert_allclose([found[key] for key in FITTED], [model[key] for key in FITTED], rtol=0.01)
    assert_allclose(found["variance_floor"]["variance_floor"], model["variance_floor"], rtol=0.02)
    curves = (each["forward_variance"]["forward_variance"] for each in (found, model))
    assert_allclose(*curves, rtol=0.005)
    assert fit.fit.rmse < 1e-5
    assert fit.vix.rmse < 1e-4
    assert fit.warnings == ()


def test_the_shipped_chains_give_their_model_and_a_job_that_reprices_them(tmp_path):
    truth = tomllib.loads((JOBS / "jumps.toml").read_text())["model"]
    out, page = tmp_path / "model.toml", tmp_path / "fit.html"
    fit = lhdist.calibrate(
        JOBS / "jumps-index.csv", out, report=page, vix=JOBS / "jumps-vix.csv", jumps=True
    )
    found = fit.lhdist.job["model"]
    assert_allclose([found[key] for key in FITTED], [truth[key] for key in FITTED], rtol=0.05)
    assert fit.lhdist.job["simulation"] == {"vix_window": WINDOW}
    assert "VIX options" in page.read_text()

    terms = zip(fit["vix_expiry"].data[::9], fit["vix_strike"].data[::9], strict=True)
    book = [{"type": "vix_call", "expiry": expiry, "strike": strike} for expiry, strike in terms]
    prices = lhdist.exact(out, overrides={"instrument": book})  # with no warning about the VIX
    assert_allclose(prices["implied_vol"], fit["vix_model_vol"].data[::9], atol=1e-4)


def test_without_vix_quotes_the_floor_is_flat_and_the_warning_stays():
    fix = {"hurst": 0.15, "jump_size": 2.5, "rho": -0.9}
    fit = lhdist.calibrate(JOBS / "jumps-index.csv", jumps=True, fix=fix, max_expiry=0.6)
    assert np.ndim(fit.lhdist.job["model"]["variance_floor"]) == 0
    assert not fit["fitted"].sel(parameter="jump_leverage")
    assert fit["rmse"] < 0.001
    with pytest.warns(lhdist.AccuracyWarning, match="fitted to no VIX quotes"):
        lhdist.exact(fit.lhdist.job | {"instrument": [VIX_CALL]})


def test_a_jumps_parameter_needs_the_flag():
    with pytest.raises(InputError, match="jump_size; pass --jumps"):
        lhdist.calibrate(JOBS / "quotes.csv", fix={"jump_size": 2})
