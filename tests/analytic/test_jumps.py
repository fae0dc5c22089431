"""Exact prices with jumps and a floor, against an ODE solver and identities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import lhdist
from lhdist.analytic.moments import spot_moment_is_finite
from lhdist.analytic.transforms import Transform, spot_cumulant, vix_cumulant
from lhdist.engine.exact_values import ExactValues
from lhdist.engine.self_check import exact_vols
from lhdist.job.load import load_job
from tests.jumps import MODELS, WINDOW, jump_model, without_jumps

TABLE = jump_model(0.15, 0.3, -0.8, (0.03, 0.05), (1.5, 1.2, 0.3), 0.006, 0.7) | {"factors": 6}
BOOK = [
    {"type": "put", "expiry": [1 / 365, 0.25, 4], "strike": [98, 101]},
    {"type": "vix_call", "expiry": [0.02, 1], "strike": [21, 45]},
]


def build(table):
    return load_job({"model": table, "simulation": {"horizon": 1}}).model.build()


def by_ode(kernel, expiry, z=0.0, on_vix=0.0):
    """log E[(S/F)^z exp(on_vix VIX²)], by SciPy's BDF in the paper's own factors.

    The jumps' cumulant is that of a tempered stable law of any index a, taken at -1/2.
    """
    weights, speeds, speed = kernel.weights, kernel.speeds, TABLE["mean_reversion"]
    scale = weights @ (-np.expm1(-speeds * WINDOW) / speeds) / WINDOW
    eta, m = TABLE["jump_vol_of_vol"] / scale, TABLE["jump_size"] / scale
    leverage, floor, a = TABLE["jump_leverage"] * scale, TABLE["variance_floor"], -0.5
    v0, theta = ((TABLE[key] - floor) / (1 + (leverage * eta) ** 2) for key in ("v0", "theta"))

    def jumps(w):
        return eta**2 * ((1 - m * w) ** -a - 1 - a * m * w) / (a * (a + 1) * m**2)

    def solve(state, start, end, forcing):
        def slopes(time, state):
            p = weights @ state[:-1]
            value = forcing(p) - speed * p
            g0 = v0 + speed * theta * weights @ (-np.expm1(-speeds * time) / speeds)
            return -np.append(value - speeds * state[:-1], value * g0)

        return integrate.solve_ivp(slopes, (end, start), state, "BDF", rtol=1e-11, atol=1e-13).y[
            :, -1
        ]

    def forcing(p):
        nu = TABLE["vol_of_vol"]
        brownian = (z**2 - z) / 2 + TABLE["rho"] * nu * z * p + (nu * p) ** 2 / 2
        return brownian + jumps(p - leverage * z) - z * jumps(-leverage)

    # The VIX is a conditional mean, so over its window the equation is linear.
    state, rate = np.zeros(speeds.size + 1, complex), on_vix * (1 + 2 * jumps(-leverage)) / WINDOW
    state = solve(state, expiry, expiry + WINDOW, lambda _: rate)
    return solve(state, 0, expiry, forcing)[-1] + floor * ((z**2 - z) / 2 * expiry + on_vix)


@pytest.mark.parametrize("z", [-0.8, 3.0, 0.5 + 2j, 0.5 + 40j])
def test_the_spots_transform_matches_an_ode_solver(z):
    model = build(TABLE)
    found, _ = Transform(spot_cumulant(model, np.array([0.7])))(np.array([z]))
    assert_allclose(found.item(), by_ode(model.kernel, 0.7, z), rtol=1e-8)


@pytest.mark.parametrize("z", [-300.0, 0.1, 0.05 + 20j])
def test_the_transform_of_the_vix_matches_an_ode_solver(z):
    model = build(TABLE)
    found, _ = Transform(vix_cumulant(model, np.array([0.4]), 1.0, WINDOW))(np.array([z]))
    assert_allclose(found.item() + z, by_ode(model.kernel, 0.4, on_vix=z), rtol=1e-8)


def test_jumps_end_the_negative_moments_of_the_spot_at_once():
    model = build(TABLE)  # Λm is 0.36
    assert spot_moment_is_finite(model, -2.5, 1e-3)
    assert not spot_moment_is_finite(model, -2.9, 1e-3)


@pytest.mark.parametrize("name", ["spx", "rough", "small jumps", "only jumps"])
def test_the_adaptive_and_the_fixed_grids_agree(name):
    job = load_job({"model": MODELS[name], "instrument": BOOK})
    vols = ExactValues.of(job).vols
    assert np.isfinite(vols).all()
    assert_allclose(exact_vols(job, job.instruments), vols, atol=3e-5)


def test_the_given_curve_prices_variance_swaps():
    curve = {"time": [0.25, 1, 2], "vol": [0.2, 0.22, 0.23]}
    swaps = [{"type": "variance_swap", "expiry": curve["time"]}]
    found = lhdist.exact(
        {"model": MODELS["spx"] | {"forward_variance": curve}, "instrument": swaps}
    )
    assert_allclose(found["implied_vol"], curve["vol"], rtol=1e-12)


def test_the_jumps_units_dont_depend_on_the_kernels_scale():
    def prices(scale):
        kernel = {"weights": [0.4 * scale, 2 * scale], "speeds": [0.5, 20]}
        rates = {"vol_of_vol": 0.3 / scale, "mean_reversion": 1 / scale, "hurst": None}
        return lhdist.exact({"model": MODELS["heston"] | kernel | rates, "instrument": BOOK})[
            "price"
        ]

    assert_allclose(prices(1), prices(7), rtol=1e-7)


def test_jumps_of_no_size_and_a_floor_that_is_all_the_variance():
    def vols(table):
        return lhdist.exact({"model": table, "instrument": BOOK[:1]})["implied_vol"]

    rough = MODELS["rough"]
    assert_allclose(vols(rough | {"jump_vol_of_vol": 0}), vols(without_jumps(rough)), rtol=1e-7)
    assert_allclose(vols(MODELS["only jumps"] | {"variance_floor": 0.04}), 0.2, rtol=1e-7)
