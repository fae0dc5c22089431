import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import gamma

from lhdist.model.integrals import graded_rule, phi, phi_integral
from lhdist.model.kernel import Kernel, decouple, fractional_kernel


def test_the_lift_approaches_the_fractional_kernel():
    kernel, times = fractional_kernel(0.1, 400, 1.2), np.array([0.01, 0.1, 1.0])
    lifted = np.exp(-np.outer(times, kernel.speeds)) @ kernel.weights
    np.testing.assert_allclose(lifted, times**-0.4 / gamma(0.6), rtol=2e-3)


def test_hurst_one_half_is_classical_heston():
    modes = decouple(fractional_kernel(0.5, 20), 1.5)
    np.testing.assert_allclose([modes.weights, modes.rates], [[1.0], [1.5]])


def test_modes_match_a_dense_eigensolver_where_that_is_accurate():
    kernel = fractional_kernel(0.2, 8)
    root = np.sqrt(kernel.weights)
    rates, vectors = np.linalg.eigh(np.diag(kernel.speeds) + 0.7 * np.outer(root, root))
    modes = decouple(kernel, 0.7)
    np.testing.assert_allclose(modes.rates, rates, rtol=1e-11)
    np.testing.assert_allclose(modes.weights, (vectors.T @ root) ** 2, rtol=1e-11)


@given(st.floats(0.01, 0.49), st.integers(1, 120), st.floats(1.01, 3), st.floats(0, 50))
def test_modes_are_the_kernels_resolvent_however_wide_it_is(hurst, factors, ratio, reversion):
    kernel = fractional_kernel(hurst, factors, ratio)
    modes, s = decouple(kernel, reversion), np.array([[1e-3], [1.0], [1e6]])
    transform = (kernel.weights / (s + kernel.speeds)).sum(axis=1)
    resolvent = (modes.weights / (s + modes.rates)).sum(axis=1)
    np.testing.assert_allclose(resolvent, transform / (1 + reversion * transform), rtol=1e-11)


def test_factors_of_equal_speed_merge_and_still_map_back():
    kernel = Kernel(np.array([0.5, 2.0, 1.0]), np.array([3.0, 0.0, 3.0]))
    modes = decouple(kernel, 0.4)
    drift = np.diag(kernel.speeds) + 0.4 * kernel.weights
    assert modes.rates.size == 2
    np.testing.assert_allclose(drift @ modes.to_factors, modes.to_factors * modes.rates)
    np.testing.assert_allclose(modes.to_factors.sum(axis=1), 1.0)


@pytest.mark.parametrize("rate", [0.0, 1e-9, 0.049, 0.051, 3.0, 400.0])
def test_phi_and_its_integral(rate):
    assert phi(rate, 2.0) == pytest.approx(quad(lambda u: np.exp(-rate * u), 0, 2)[0], rel=1e-9)
    assert phi_integral(rate, 2.0) == pytest.approx(
        quad(lambda u: phi(rate, u), 0, 2, points=[0.05])[0], rel=1e-9
    )


def test_the_graded_rule_resolves_every_rate():
    nodes, weights = graded_rule(2.0, 1e9, [0.3])
    rates = np.geomspace(1e-6, 1e9, 50)
    np.testing.assert_allclose(np.exp(-np.outer(rates, nodes)) @ weights, phi(rates, 2.0), 1e-12)
