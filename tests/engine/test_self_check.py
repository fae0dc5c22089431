"""Every run measures its step bias on sentinel options, and changes nothing by doing so."""

import re

import numpy as np
import pytest
import xarray as xr

import lhdist
from tests.support import make_job

ASIAN = {"type": "asian_call", "expiry": "1W", "strike": 100, "fixings": 2}
WEEKLY = [{"type": "call", "expiry": "1W", "strike": [98.5, 100, 101]}]


def checked(book, **simulation):
    settings = {"paths": 131_072, "step": "auto", "self_check": True} | simulation
    return make_job("rough", book, **settings)


@pytest.mark.filterwarnings("error")
def test_the_check_changes_no_path_and_no_price(client):
    book = [ASIAN, {"type": "vix_call", "expiry": "1M", "strike": 14}]
    on, off = (lhdist.run(checked(book, self_check=flag), client=client) for flag in (True, False))
    xr.testing.assert_equal(on, off)
    assert "step_bias" not in off.attrs["diagnostics"]
    line = r"step bias on vanillas: under (.*) vol points; on VIX options: under (.*) vol points"
    equity, vix = map(float, re.fullmatch(line, on.attrs["diagnostics"]["step_bias"]).groups())
    assert equity <= 0.03
    assert vix <= 1


@pytest.mark.parametrize("reduction", [True, False])
def test_a_long_step_is_warned_of_with_its_true_size_on_a_book_of_exotics(client, reduction):
    job = checked([ASIAN | {"fixings": 1}], step="1W", variance_reduction=reduction)
    with pytest.warns(lhdist.AccuracyWarning, match='vanillas by .* simulation.step = "auto"'):
        line = lhdist.run(job, client=client).attrs["diagnostics"]["step_bias"]
    deviation = np.sqrt(0.02 * 7 / 365)
    smile = [WEEKLY[0] | {"strike": (100 * np.exp(deviation * np.array([-1, 0, 0.5]))).tolist()}]
    plain = checked(smile, step="1W", self_check=False, seed=2)
    with pytest.warns(lhdist.AccuracyWarning, match="bias outweighs noise"):
        errors = lhdist.run(plain, client=client, check=True)["implied_vol_error"]
    reported = float(re.search(r"about (.*) vol", line)[1])
    assert reported == pytest.approx(100 * float(abs(errors).max()), rel=0.15)


def test_a_sweep_reports_its_most_biased_end(client):
    job = checked(WEEKLY, step="1W", paths=16_384) | {"sweep": {"model.vol_of_vol": [0, 0.1, 0.4]}}
    with pytest.warns(lhdist.AccuracyWarning, match="with model.vol_of_vol = 0.4: the steps bias"):
        assert "about" in lhdist.run(job, client=client).attrs["diagnostics"]["step_bias"]


def test_a_store_may_be_extended_with_the_check_switched_on_or_off(client, tmp_path):
    lines = [
        lhdist.run(checked(WEEKLY, paths=paths, self_check=flag), tmp_path / "s", client=client)
        .attrs["diagnostics"]
        .get("step_bias")
        for paths, flag in ((8192, False), (16_384, True), (24_576, False))
    ]
    assert [line is not None for line in lines] == [False, True, False]
