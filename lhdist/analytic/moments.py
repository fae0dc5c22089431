"""Moments of the integrated variance X, of the VIX² and of the spot."""

import numpy as np

from lhdist.analytic.riccati import Resolution, log_transform
from lhdist.analytic.transforms import spot_leg
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi


def integrated_variance_mean(model: LiftedHeston, time: float) -> float:
    """Return E[X(0, T)] = ∫₀ᵀ ξ."""
    return float(model.forward_variance.integral(time))


def integrated_variance_variance(model: LiftedHeston, time: float) -> float:
    """Return Var X(0, T) = ν² ∫₀ᵀ (Σ c_k φ(d_k, T - u))² ξ(u) du."""
    lags, weights = model.variance_rule(0.0, time)
    response = phi(model.modes.rates, lags[:, None]) @ model.modes.weights
    return float((model.vol_of_vol * response) ** 2 @ weights)


def vix_squared_variance(model: LiftedHeston, time: float, window: float) -> float:
    """Return Var VIX(T)² = ν² ∫₀ᵀ (Σ c_k e^(-d_k(T - u)) φ(d_k, Θ) / Θ)² ξ(u) du.

    VIX² is a variance here: 0.04 for a VIX of 20.
    """
    lags, weights = model.variance_rule(0.0, time)
    response = np.exp(-np.outer(lags, model.modes.rates)) @ model.vix_loadings(window)
    return float(response**2 @ weights)


def spot_moment_is_finite(model: LiftedHeston, power: float, time: float) -> bool:
    """Return whether E[S_T^power] is finite. Shortly before it explodes, this may be False too.

    The moment is finite if p = F(p) ∫₀ᵀ Σ c_k e^(-d_k t) dt has a positive root, since that root
    bounds the solution of the Riccati equation. If there is no such root, or there are jumps, the
    equation is solved.
    """
    if 0 <= power <= 1 or integrated_variance_mean(model, time) == 0:
        return True
    response = model.vol_of_vol * phi(model.modes.rates, time) @ model.modes.weights
    if not model.jumps and response * (model.rho * power + np.sqrt(power * (power - 1))) <= 1:
        return True
    z, resolution = np.array([float(power)]), Resolution(stages=(3,), steps=32)
    return bool(
        np.isfinite(log_transform(model, [spot_leg(model, 0.0, time, z)], resolution)).all()
    )
