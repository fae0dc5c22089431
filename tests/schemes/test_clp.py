import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from lhdist.analytic.moments import integrated_variance_variance
from lhdist.model.grid import Grid
from lhdist.schemes.base import GUARDS
from lhdist.schemes.clp import CLP
from lhdist.schemes.registry import scheme_class
from lhdist.schemes.simulator import BLOCK, Simulator, block_stream
from lhdist.version import SAMPLING_VERSION
from tests.reference import EXACT, PAPER_SETS, build_model
from tests.schemes.paper_algorithm import PaperAlgorithm, RelaxedAlgorithm


def simulator(parameters, times, step=100.0, scheme="clp", version=SAMPLING_VERSION):
    grid = Grid.uniform(np.array(times, float), step)
    return Simulator(scheme_class(scheme, version), build_model(**parameters), grid, 1 / 12)


def assert_same_paths(parameters, times):
    expected = PaperAlgorithm(**parameters).paths(times, block_stream(1, 0), BLOCK, 1 / 12)
    block = simulator(parameters, times).simulate(block_stream(1, 0), growth=True, factors=True)
    for name, values in expected.items():
        np.testing.assert_allclose(block.values[name][1:], values, rtol=0, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("name", PAPER_SETS)
def test_same_paths_as_the_papers_algorithm(name):
    assert_same_paths(EXACT[name]["model"], np.arange(14) / 12)


def test_same_paths_as_the_papers_algorithm_on_an_uneven_grid():
    assert_same_paths(EXACT["set2"]["model"], np.array([0, 0.003, 0.2, 0.21, 1.5, 1.6]))


@pytest.mark.parametrize("name", PAPER_SETS)
def test_the_relaxed_scheme_gives_the_paths_of_a_plain_transcription(name):
    parameters, times = EXACT[name]["model"], np.array([0, 0.003, 0.02, 0.1, 0.11, 0.5])
    expected = RelaxedAlgorithm(**parameters).paths(times, block_stream(1, 0), BLOCK, 1 / 12)
    walker = simulator(parameters, times, scheme="clp-relaxed", version=2)  # two-root draws
    block = walker.simulate(block_stream(1, 0), growth=True, factors=True)
    sound = (np.diff(block.values["driver"], axis=0) != 0).all(axis=0)  # no guard fired
    assert sound.mean() > 0.99
    expected["variance"] = np.maximum(expected["variance"], 0)
    for key, values in expected.items():
        found = block.values[key][1:]
        np.testing.assert_allclose(found[..., sound], values[..., sound], atol=1e-7, err_msg=key)


def test_the_spots_lost_mean_is_measured():
    parameters = EXACT["set2"]["model"] | {"rho": 1.0, "vol_of_vol": 3.0}
    walker = simulator(parameters, [0, 1])
    block = walker.simulate(block_stream(1, 0))
    beta, alpha = np.polyfit(block.values["driver"][1], block.values["integrated_variance"][1], 1)
    law = stats.invgauss(beta**2 / alpha, scale=(alpha / beta) ** 2)
    x = np.geomspace(1e-9, 1e4, 200_001)
    mean = np.trapezoid(np.exp((x - alpha) / beta - x / 2 + law.logpdf(x)), x)
    assert block.lost_mean[1] == pytest.approx(1 - mean, rel=1e-4)


@pytest.mark.parametrize("name", EXACT)
def test_first_step_coefficients(name):
    for row in EXACT[name]["first_step"]:
        model, grid = (
            build_model(**EXACT[name]["model"]),
            Grid.uniform(np.array([0, row["step"]]), 100.0),
        )
        (step,) = CLP(model, grid, 1 / 12).state_space.matrices
        alpha, half_covariance = step.offsets[0, 1:3]
        assert alpha == pytest.approx(row["alpha"], rel=1e-8)
        assert 2 * half_covariance / alpha == pytest.approx(row["beta"], rel=1e-8)
        values = simulator(EXACT[name]["model"], grid.observed).simulate(block_stream(1, 0)).values
        slope, intercept = np.polyfit(values["driver"][1], values["integrated_variance"][1], 1)
        assert (intercept, slope) == pytest.approx(
            (row["alpha"], row["beta_constrained"]), rel=1e-8
        )


def edges(low, high, *special):
    return st.one_of(st.sampled_from(special), st.floats(low, high))


MODELS = st.fixed_dictionaries(
    {
        "v0": edges(0.005, 0.3, 0.0),
        "theta": edges(0.005, 0.3, 0.0),
        "mean_reversion": edges(0.01, 8, 0.0),
        "vol_of_vol": edges(0.01, 0.8, 0.0, 1e-8),
        "rho": edges(-1, 1, -1.0, 1.0),
        "hurst": edges(0.01, 0.49, 0.01, 0.5),
        "factors": st.one_of(st.integers(1, 40), st.integers(1, 500)),
    }
)
HOUR, USUAL = 1 / 8760, EXACT["set2"]["model"]


@pytest.mark.parametrize("scheme", ["clp", "clp-relaxed"])
@settings(max_examples=60)
@given(MODELS, st.floats(np.log(HOUR), np.log(10)).map(np.exp), st.integers(1, 6))
@example(USUAL | {"mean_reversion": 0.0, "hurst": 0.01, "factors": 500}, 10.0, 3)
@example(USUAL | {"vol_of_vol": 0.0, "rho": 1.0, "factors": 1}, HOUR, 6)
@example(USUAL | {"vol_of_vol": 1e-8, "v0": 0.0, "rho": -1.0}, HOUR, 6)
@example(USUAL | {"v0": 0.0, "theta": 0.0}, 1.0, 2)
@example(USUAL | {"factors": 100, "ratio": 2.5}, 0.1, 6)
def test_any_valid_model_gives_finite_paths_with_the_right_mean(scheme, parameters, step, steps):
    walker = simulator(parameters, step * np.arange(steps + 1), scheme=scheme)
    blocks = [walker.simulate(block_stream(1, index), growth=True) for index in range(3)]
    for name in blocks[0].values:
        values = np.hstack([block.values[name] for block in blocks])
        assert np.isfinite(values).all()
        assert name == "driver" or values.min() >= 0
    x = np.hstack([block.values["integrated_variance"] for block in blocks])
    assert np.diff(x, axis=0).min() >= 0
    model, horizon = build_model(**parameters), step * steps
    stderr = np.sqrt(integrated_variance_variance(model, horizon) / x.shape[1])
    mean = model.forward_variance.integral(horizon)
    assert abs(x[-1].mean() - mean) <= 4.5 * stderr + 1e-9 * mean + 1e-90


def test_the_guards_count_what_they_floor():
    block = simulator(EXACT["rough"]["model"], [0, 1, 1.01]).simulate(block_stream(1, 0), 3000)
    events = dict(zip(GUARDS, block.events.T, strict=True))
    assert events["floored_vix"].tolist() == (block.values["vix"] == 0).sum(axis=1).tolist()
    assert events["floored_vix"][1] / 3000 == pytest.approx(0.11, abs=0.025)
    degenerate = np.diff(block.values["driver"], axis=0) == 0
    assert events["degenerate_steps"][1:].tolist() == degenerate.sum(axis=1).tolist()
    assert degenerate.any()


def test_a_blocks_stream_is_the_seeds_spawned_child():
    child = np.random.Generator(np.random.SFC64(np.random.SeedSequence(7).spawn(4)[3]))
    assert block_stream(7, 3).random(3).tolist() == child.random(3).tolist()


def test_asking_for_more_or_fewer_changes_no_bit():
    walker = simulator(USUAL, [0, 0.5, 1], 0.1)
    short = walker.simulate(block_stream(1, 0), 100).values
    full = walker.simulate(block_stream(1, 0), growth=True, factors=True).values
    for name, values in short.items():
        assert np.array_equal(values, full[name][:, :100])


def test_leaving_out_the_variance_and_the_vix_changes_nothing_else():
    walker = simulator(EXACT["rough"]["model"], [0, 1, 1.01], scheme="clp-relaxed")
    full = walker.simulate(block_stream(1, 0), growth=True)
    lean = walker.simulate(block_stream(1, 0), growth=True, wanted=())
    assert set(full.values) - set(lean.values) == {"variance", "vix"}
    for name, values in lean.values.items():
        np.testing.assert_array_equal(values, full.values[name])
    assert full.events[:, GUARDS.index("floored_vix")].any()
    np.testing.assert_array_equal(lean.events, full.events)
    np.testing.assert_array_equal(lean.excess, full.excess)
