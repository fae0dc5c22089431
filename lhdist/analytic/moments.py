"""Moments of the integrated variance X, of the VIX² and of the spot."""

import numpy as np

from lhdist.analytic.riccati import Resolution
from lhdist.analytic.transforms import spot_cumulant
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi


def integrated_variance_mean(model: LiftedHeston, time: float) -> float:
    """E[X(0, T)] = ∫₀ᵀ ξ."""
    return float(model.forward_variance.integral(time))


def integrated_variance_variance(model: LiftedHeston, time: float) -> float:
    """Var X(0, T) = ν² ∫₀ᵀ (Σ c_k φ(d_k, T - u))² ξ(u) du."""
    lags, weights = model.variance_rule(0.0, time)
    response = phi(model.modes.rates, lags[:, None]) @ model.modes.weights
    return float((model.vol_of_vol * response) ** 2 @ weights)


def vix_squared_variance(model: LiftedHeston, time: float, window: float) -> float:
    """Var VIX(T)² = ν² ∫₀ᵀ (Σ c_k e^(-d_k(T - u)) φ(d_k, Θ) / Θ)² ξ(u) du, in variance units."""
    lags, weights = model.variance_rule(0.0, time)
    response = np.exp(-np.outer(lags, model.modes.rates)) @ model.vix_loadings(window)
    return float(response**2 @ weights)


def spot_moment_is_finite(model: LiftedHeston, power: float, time: float) -> bool:
    """Whether E[S_T^power] is finite. In the last few percent of time before it explodes, False.

    It is finite if p = F(p) ∫₀ᵀ Σ c_k e^(-d_k t) dt has a positive root, which then bounds the
    solution of the Riccati equation. Failing that, the equation is solved.
    """
    if 0 <= power <= 1 or integrated_variance_mean(model, time) == 0:
        return True
    reach = model.vol_of_vol * phi(model.modes.rates, time) @ model.modes.weights
    if reach * (model.rho * power + np.sqrt(power * (power - 1))) <= 1:
        return True
    resolution = Resolution(stages=3, steps=32)
    return bool(np.isfinite(spot_cumulant(model, time)(np.array([float(power)]), resolution)[0]))
