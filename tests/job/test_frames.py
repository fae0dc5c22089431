"""Books and curves as pandas DataFrames."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lhdist.instruments.terms import Instrument
from lhdist.job.load import load_book, load_job
from tests.job.samples import JOB, curve_job, job_with, refusal

JOBS = Path(__file__).parents[2] / "jobs"


@pytest.mark.parametrize(
    "options",
    [{}, {"parse_dates": ["expiry"]}, {"dtype": str}, {"dtype_backend": "numpy_nullable"}],
)
def test_a_frame_reads_like_its_file(options):
    frames = {
        "book": pd.read_csv(JOBS / "book.csv", **options),
        "model.forward_variance": pd.read_csv(JOBS / "swap-vols.csv", **options),
        "market.rate": pd.read_csv(JOBS / "rates.csv", index_col="tenor"),
    }
    assert load_job(JOBS / "book.toml", frames) == load_job(JOBS / "book.toml")


def test_a_frame_may_hold_lists_and_the_columns_of_a_trade():
    frame = pd.DataFrame(
        {
            "type": pd.Categorical(["asian_put", "C"]),
            "expiry": [1, pd.Timestamp("2027-12-18")],
            "strike": np.array([90, 100], "int32"),
            "fixings": [np.array([0.5, 1]), None],
            "side": ["sell", "buy"],
        },
        index=pd.Index([7, 8], name="id"),
    )
    assert load_book(frame, load_job(JOB)) == (
        Instrument("7", "asian_put", 1, 90, -1, (0.5, 1), "arithmetic"),
        Instrument("8", "call", 1, 100),
    )


def test_an_index_of_dates_needs_no_name():
    days = pd.to_datetime(["2026-12-18", "2027-12-18"])
    job = job_with({"market.dividend": pd.DataFrame({"q": [0.01, 0.02]}, days)})
    assert job.market.dividend.times == (0, 1)
    job = job_with({"market.rate": pd.DataFrame({"1 Yr": [4.0, 5.0], "2 Yr": [4.1, 5.1]}, days)})
    assert job.market.rate.values == (0.04, 0.041)


def test_a_frame_is_checked_like_a_file():
    frame = pd.DataFrame({"time": [1, 2], "vol": [0.2, np.nan], "weight": 1})
    assert "model.forward_variance, row 1: there is no vol" in curve_job(frame).warnings[0]
    assert "'weight' is not read" in curve_job(frame[:1]).warnings[0]
    assert "no rows" in refusal(curve_job, frame[:0])
    assert "is named time" in refusal(curve_job, pd.DataFrame())
