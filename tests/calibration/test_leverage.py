"""Fitting a leverage function, to smiles that no pure model has."""

import numpy as np
import pandas as pd
import pytest

import lhdist
from lhdist.errors import InputError
from tests.leverage import ssvi_vols

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

# A skew this mild leaves much to the leverage.
HELD = {"kernel": "heston", "fix": {"vol_of_vol": 0.4, "mean_reversion": 2, "rho": -0.5}}
MARKET = {"spot": 100, "rate": 0, "dividend": 0, "compare": False}


def chain(strikes=15, noise=0.0, spread=0.002):
    expiry = np.repeat([0.1, 0.15], strikes)
    moneyness = 0.2 * expiry**0.5 * np.tile(np.linspace(-1.8, 1.2, strikes), 2)
    vols = ssvi_vols(expiry, moneyness) + np.random.default_rng(1).normal(0, noise, expiry.size)
    quotes = {"bid_vol": vols - spread / 2, "ask_vol": vols + spread / 2}
    return pd.DataFrame({"expiry": expiry, "strike": 100 * np.exp(moneyness), **quotes})


def test_the_fitted_job_reprices_the_quotes_and_any_workers_give_its_bits(tmp_path):
    out, page = tmp_path / "model.toml", tmp_path / "fit.html"
    fit = lhdist.calibrate(chain(), out, report=page, leverage=True, **HELD, **MARKET)
    assert fit["pure_inside_spread"] < 0.3
    assert fit["inside_spread"] >= 0.9
    assert "Leverage function" in page.read_text()
    assert not any("--leverage" in note for note in fit.attrs["notes"])

    rows = fit[["type", "expiry", "strike"]].to_dataframe().to_dict("records")
    overrides = {"instrument": rows, "simulation.seed": 1, "store.keep_paths": False}
    run = lhdist.run(out, overrides=overrides | {"simulation.paths": 32_768}, workers=0)
    assert (
        run.attrs["diagnostics"]["steps"] == run.attrs["job"]["model"]["fitted"]["leverage_steps"]
    )
    gaps = run["implied_vol"].data - fit["model_vol"].data
    assert (abs(gaps) < 4.5 * run["implied_vol_stderr"].data).all()

    on_workers = lhdist.calibrate(chain(), leverage=True, workers=2, **HELD, **MARKET)
    assert on_workers.identical(fit)


def test_a_thin_and_noisy_chain_gives_a_smooth_function():
    fit = lhdist.calibrate(chain(7, noise=0.005, spread=0.02), leverage=True, **HELD, **MARKET)
    logs = np.log(fit.lhdist.job["model"]["leverage"]["leverage"]).reshape(2, -1)
    assert abs(np.diff(logs, 2)).max() < 0.05
    assert 0.002 < fit["rmse"] < fit["pure_rmse"]  # It leaves the noise unfitted.


def test_a_plain_fit_that_misses_the_spread_names_the_flag():
    assert "pass --leverage" in lhdist.calibrate(chain(), **HELD, **MARKET).attrs["notes"][0]


@pytest.mark.parametrize("other", [{"jumps": True}, {"vix": chain()}])
def test_jumps_and_the_vix_are_refused(other):
    with pytest.raises(InputError, match=r"leverage function doesn't work .* Use --jumps"):
        lhdist.calibrate(chain(), leverage=True, **other)
