import pytest

from lhdist.job.load import load_job
from tests.job.samples import CALL_TOML, JOB, MODEL_TOML, job_with, refusal


def test_keys_keep_the_order_of_the_file_however_they_are_written(saved):
    sweep = '[sweep]\nmodel.rho = [0]\nspot = [90]\nmodel.v0 = [0.1]\n"market.rate" = [0]\n'
    job = load_job(saved(MODEL_TOML + CALL_TOML + sweep, "job.toml"))
    assert list(job.sweep) == ["model.rho", "market.spot", "model.v0", "market.rate"]


def test_scenarios_run_row_major_and_have_no_sweep():
    scenarios = job_with({"sweep": {"spot": [110, 90], "factors": [5, 10]}}).scenarios()
    points = [(each.market.spot, each.model.factors) for each in scenarios]
    assert points == [(110, 5), (110, 10), (90, 5), (90, 10)]
    assert all(each.sweep == {} for each in scenarios)


def test_a_job_without_a_sweep_is_its_only_scenario():
    job = load_job(JOB)
    assert job.scenarios() == [job]


def test_a_percentage_of_the_spot_is_that_share_of_it():
    job = load_job(JOB | {"market": {"spot": 4100}, "sweep": {"spot": ["90%", 4000, "110%"]}})
    assert job.spots == (3690, 4000, 4510)
    assert load_job(job.resolved()).spots == job.spots


def test_a_swept_key_needs_no_other_value():
    assert job_with({"model.rho": None, "sweep.rho": [0.2, 0.3]}).model.rho == 0.2


def test_setting_a_swept_key_takes_it_out_of_the_sweep():
    job = load_job(JOB | {"sweep": {"rho": [0, 0.5], "spot": [90]}}, {"model.rho": -1})
    assert [each.model.rho for each in job.scenarios()] == [-1]


def test_swept_values_give_warnings_too():
    assert "market.rate: 3" in job_with({"sweep.rate": [0, 3]}).warnings[0]


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        ({"rho": []}, "empty"),
        ({"rho": 0.5}, "not a list"),
        ({"rho": [0, 0.5, 0.0]}, "listed twice"),
        ({"rho": [0], "model": {"rho": [1]}}, "swept twice"),
        ({"rho": [0, 2]}, "sweep.model.rho: 2 is out of range"),
        ({"factors": [20, 1000], "ratio": [1.1, 2.5]}, "lower ratio or factors"),
        ({"kappa": [1]}, "did you mean mean_reversion?"),
        ({"simulation.paths": [10]}, "only numbers of the model and the market"),
        ({"spot": range(1, 41), "factors": range(1, 41)}, "1,600 scenarios"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, cause):
    assert cause in refusal(job_with, {"sweep": sweep})


def test_a_sweep_does_not_replace_a_curve():
    overrides = {"market.rate": {"time": [1], "rate": [0.01]}, "sweep.rate": [0, 0.1]}
    assert "would replace the curve" in refusal(job_with, overrides)
