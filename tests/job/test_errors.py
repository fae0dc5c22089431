import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lhdist.errors import InputError
from lhdist.job.load import load_job
from lhdist.job.settings import KEYS, SECTIONS, TOP
from tests.job.samples import MODEL_TOML, job_with, refusal


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("model.hurts", 0.1, "did you mean hurst?"),
        ("model.kappa", 1, "did you mean mean_reversion?"),
        ("model.sigma", 1, "did you mean vol_of_vol?"),
        ("model.spot", 1, "did you mean market.spot?"),
        ("paths", 10, "did you mean simulation.paths?"),
        ("store.book", "book.csv", "belongs at the top of the file"),
        ("instruments", [], "did you mean instrument?"),
        ("simulation.scheme", "eular", "did you mean euler?"),
        ("model.rho", -70, "at least -1 and at most 1"),
        ("model.rho", None, "missing"),
        ("model.hurst", 0, "above 0"),
        ("model.v0", float("nan"), "not finite"),
        ("model.vol_of_vol", True, "not a number"),
        ("model.factors", None, "unless hurst is 0.5"),
        ("model.factors", 1001, "at most 1,000"),
        ("model.ratio", 1, "above 1"),
        ("market.rate", "0,05", "not a number"),
        ("market.valuation_date", "soon", "not a date"),
        ("simulation.paths", 1, "at least 2"),
        ("simulation.paths", 2.5, "whole number"),
        ("simulation.paths", 1e13, "at most 1e+12"),
        ("simulation.seed", -1, "at least 0"),
        ("simulation.step", 0, "above 0"),
        ("store.keep_paths", 1, "true or false"),
        ("store.quantities", ["vix", "VIX"], "twice"),
        ("market", 5, "not a table"),
    ],
)
def test_an_error_names_its_key_and_the_remedy(key, value, remedy):
    message = refusal(job_with, {key: value})
    assert message.startswith(f"the job, {key}: ")
    assert remedy in message


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"model.ratio": 1e4}, "lower ratio or factors"),
        ({"model.ratio": 1e300, "model.factors": 1000}, "lower ratio or factors"),
        ({"model.weights": [1], "model.speeds": [1]}, "model.hurst: this would be unused"),
        ({"model.weights": [1, 2], "model.speeds": [1]}, "2 weights and 1 speeds"),
        ({"model.forward_variance": {"time": [1], "vol": [0.2]}}, "model.v0: this would be unused"),
        ({"simulation.step": 1e-8}, "100,000,000 steps"),
        ({"simulation.observe": 1e-8}, "past the limit of 100,000"),
        ({"simulation.observe": 1e-5, "simulation.horizon": 1.000005}, "100,001 different dates"),
        ({"simulation.horizon": "6M"}, "before the job's last date"),
        ({"instrument": None}, "nothing to simulate"),
        ({"instrument.strike": 90}, "can't be overridden"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(overrides, cause):
    assert cause in refusal(job_with, overrides)


def test_all_errors_come_together_and_the_list_is_capped(saved):
    book = saved("type,expiry,strike\n" + "call,1,abc\n" * 100)
    message = refusal(job_with, {"model.rho": 2, "model.theta": None, "book": book})
    assert "has 102 errors" in message
    assert all(place in message for place in ("model.rho", "model.theta", "line 2, strike"))
    assert message.endswith("and 62 more")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x01", "not a text file"),
        (MODEL_TOML + "[simulation]\nstep = 1/12\n", "line 10"),
        ("step = 3M", "put times in quotes"),
        ("rho = -0,7\n", "decimal point"),
        ("scheme = clp\n", "in quotes"),
    ],
)
def test_a_file_that_is_no_job_says_why(saved, content, cause):
    message = refusal(load_job, saved(content, "job.toml"))
    assert "job.toml: " in message
    assert cause in message


def test_a_path_that_is_no_file_says_why(saved, tmp_path):
    saved("", "rough.toml")
    assert "did you mean rough.toml?" in refusal(load_job, tmp_path / "rouhg.toml")
    assert "directory" in refusal(load_job, tmp_path)
    assert "not a job" in refusal(load_job, 5)


@pytest.mark.parametrize(
    ("key", "value"),
    [("model.v0", 4), ("market.rate", 5), ("simulation.step", 52), ("simulation.observe", 12)],
)
def test_a_probable_wrong_unit_is_warned_of(key, value):
    (warning,) = job_with({key: value}).warnings
    assert key in warning


SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(),
    st.dates(),
    st.times(),
    st.text("0123456789./-%eEMYD, \0", max_size=10),
)
NAMES = st.sampled_from(["time", "vol", "rate", "rho", "model", 1])
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner), max_leaves=4
)
DOTTED = [*KEYS[TOP], "sweep.rho", *(f"{name}.{key}" for name in SECTIONS for key in KEYS[name])]


@given(st.sampled_from(DOTTED), st.sampled_from(KEYS["instrument"]), VALUES)
def test_any_value_is_either_refused_or_reads_back(key, field, value):
    asian = {"type": "asian_call", "expiry": 1, "strike": 100, "fixings": 4}
    for overrides in ({key: value}, {"instrument": [asian | {field: value}]}):
        try:
            resolved = job_with(overrides).resolved()
        except InputError:
            continue
        assert load_job(json.loads(json.dumps(resolved, allow_nan=False))).resolved() == resolved
