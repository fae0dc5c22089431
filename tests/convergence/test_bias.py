"""Extrapolation, orders and tolerances, on made-up runs whose true errors are known."""

import numpy as np
import pytest
import xarray as xr

from lhdist.convergence.bias import with_errors, with_orders, with_verdicts

STEPS = 0.5 ** np.arange(4)


def judged(errors, stderr=1e-6, *, exact=True, seeds="abcd", flag=""):
    """One scheme at halving steps, for targets whose true value is 0."""
    errors = np.tile(np.c_[errors], 3)[None] if np.ndim(errors) == 1 else errors[None]
    _, counts, targets = errors.shape
    run, cell = ("scheme", "steps"), ("scheme", "steps", "target")
    table = xr.Dataset(
        {
            "status": (run, [["done"] * counts]),
            "step": (run, [STEPS[:counts]]),
            "refine": (run, [[np.nan] * counts]),
            "seed": (run, [list(seeds[:counts])]),
            "estimate": (cell, errors),
            "stderr": (cell, np.full(errors.shape, stderr)),
            "flag": (cell, np.full(errors.shape, flag)),
            "target_step": (cell, np.broadcast_to(STEPS[:counts, None], errors.shape)),
        },
        {
            "scheme": ["clp"],
            "steps": 2 ** np.arange(counts),
            "target": np.arange(targets).astype(str),
        },
    )
    truth = ("target", np.full(targets, 0.0 if exact else np.nan))
    return with_orders(with_errors(table, xr.Dataset({"exact": truth, "allowance": truth})))


def verdict(table, tolerance):
    result = with_verdicts(table, tolerance)
    return result["longest_step"].item(), result["verdict"].item()


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_a_power_law_gives_its_order(order):
    np.testing.assert_allclose(judged(-(STEPS**order))["order"], order)


def test_the_order_ignores_noise_flags_and_what_precedes_a_change_of_sign():
    np.testing.assert_allclose(judged([1, 0.5, 0.02, 0.02], 0.01)["order"], 1)
    np.testing.assert_allclose(judged([-0.1, 0.5, 0.25, 0.125])["order"], 1)
    assert judged([1, 0.02, 0.02, 0.01], 0.01)["order"].isnull().all()
    assert judged(STEPS, flag="rare")["order"].isnull().all()


def test_the_runs_behind_an_extrapolation_give_no_order():
    assert judged(STEPS[:3] ** 2, exact=False)["order"].isnull().all()


def test_the_noise_of_extrapolated_errors_matches_their_scatter():
    noise = np.random.default_rng(1).normal(0, 0.01, (4, 1500))
    table = judged(STEPS[:, None] + noise, 0.01, exact=False)
    np.testing.assert_allclose(table["error"].mean("target"), [STEPS], atol=4 * 0.03 / 1500**0.5)
    for name in ("error", "reference"):
        stated = table[f"{name}_stderr"].isel(target=0)
        np.testing.assert_allclose(table[name].std("target"), stated, rtol=4 / 3000**0.5)


def test_runs_of_one_seed_are_not_taken_as_independent():
    shared = judged(STEPS, 0.01, exact=False, seeds="aaaa")
    np.testing.assert_allclose(shared["reference_stderr"], 2 * 0.01 + 0.01)


@pytest.mark.parametrize("errors", [STEPS**0.45, STEPS, STEPS**2, STEPS * (3 / 8 - STEPS)])
def test_the_noise_floor_covers_an_extrapolation_that_is_off(errors):
    table = judged(errors, exact=False)
    assert (abs(table["reference"]) <= table["noise_floor"]).all()


def test_the_longest_step_that_passes_is_named():
    step, words = verdict(judged(STEPS), 0.3)
    assert step == 0.25
    assert "1/4 years" in words


def test_a_step_at_a_change_of_sign_does_not_pass():
    assert verdict(judged([0.001, -0.3, -0.15, -0.08]), 0.2)[0] == 0.25
    step, words = verdict(judged([1, 0.8, 0.5, 0.001]), 0.05)
    assert np.isnan(step)
    assert "changing sign" in words


def test_a_step_within_the_noise_of_the_tolerance_does_not_pass():
    step, words = verdict(judged(STEPS, 0.01), 0.26)
    assert step == 0.125
    assert "More paths" in words


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (judged(STEPS), "no step meets 0.1"),
        (judged(0 * STEPS, 0.05), "no verdict within the noise"),
        (judged(0 * STEPS, flag="heavy_tail"), "can't be trusted"),
        (judged([0.0], exact=False), "no reference"),
    ],
)
def test_no_step_is_named_without_grounds(table, expected):
    step, words = verdict(table, 0.1)
    assert np.isnan(step)
    assert expected in words
