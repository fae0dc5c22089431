"""What a fitted model says of the contracts that it wasn't fitted to."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import lhdist
from lhdist.analytic.black import implied_vol
from lhdist.calibration.replication import Replication
from lhdist.cli.main import app
from lhdist.job.load import load_job
from tests.calibration.chains import says
from tests.calibration.surfaces import columns
from tests.job.samples import job_with, refusal

BOOK = [
    {"type": "put", "expiry": 0.4, "strike": 100},
    {"type": "put", "expiry": 30, "strike": 100},
    {"type": "variance_swap", "expiry": 0.4},
    {"type": "volatility_swap", "expiry": 0.4},
    {"type": "vix_future", "expiry": 0.25},
]


def test_a_mixture_of_two_lognormals_replicates_the_mean_of_their_variances():
    k, vols = np.linspace(-2.5, 2.0, 181), np.array([[0.1], [0.4]])
    side, d1 = np.where(k < 0, -1, 1), -k / vols + vols / 2
    prices = side * (ndtr(side * d1) - np.exp(k) * ndtr(side * (d1 - vols)))
    smile = implied_vol(prices.mean(axis=0), 1.0, np.exp(k), 1.0, side)
    whole = Replication.of(np.ones(k.size), k, smile)
    assert whole.vol == pytest.approx([np.mean(vols**2) ** 0.5], abs=5e-5)
    assert whole.extrapolated < 1e-6
    near = abs(k) < 0.2
    assert Replication.of(np.ones(near.sum()), k[near], smile[near]).extrapolated > 0.2


def test_the_command_prints_the_swaps_and_its_job_warns_of_what_was_not_fitted(tmp_path, capsys):
    quotes, model = tmp_path / "quotes.csv", tmp_path / "model.toml"
    pd.DataFrame(columns("heston")).to_csv(quotes)
    arguments = [
        "calibrate",
        str(quotes),
        "--out",
        str(model),
        "--kernel",
        "heston",
        "--no-compare",
    ]
    app(arguments, standalone_mode=False)
    assert "replicated vol" in capsys.readouterr().out
    with pytest.warns(lhdist.AccuracyWarning):
        result = lhdist.exact(model, overrides={"instrument": BOOK})
    late, variance, vix = result.attrs["diagnostics"]["warnings"]
    assert "instrument 2 (put): the contract runs past the last expiry" in late
    assert "instrument 3 (variance_swap) and 1 more: the model was fitted to options" in variance
    assert "instrument 5 (vix_future): the model was fitted to no VIX quotes" in vix
    assert load_job(model, {"instrument": BOOK, "model.fitted": None}).warnings == ()


def test_the_warnings_quote_what_was_measured_and_leave_out_expired_rows():
    fitted = {"last_expiry": 30, "variance_swap_errors": [-0.023, 0.001], "vix_future_errors": -3}
    warnings = job_with({"instrument": BOOK, "model.fitted": fitted}).warnings
    assert says(warnings, "by -2.30 to +0.10 vol points")
    assert says(warnings, "by -3.00 index points")
    matched = fitted | {"last_vix_expiry": 0.25}
    book = [BOOK[-1], {"type": "variance_swap", "expiry": "2026-12-01"}]
    assert job_with({"instrument": book, "model.fitted": matched}).warnings == ()
    assert "last_expiry" in refusal(job_with, {"model.fitted": 3})
