"""The mean of a square root, which is a VIX future or a volatility swap."""

import numpy as np

from lhdist.analytic.transforms import AIM, REFINEMENTS, Cumulant, Transform
from lhdist.analytic.truncation import truncate

_SPACING = 0.35  # in log s; the trapezoid rule then errs by about e^(-π²/0.35), or 6e-13


def mean_root(cumulant: Cumulant, spread: float, tolerance: float) -> tuple[float, float]:
    """E√(1 + Y) and its error, for a Y of mean 0 and standard deviation `spread`.

    E√(1 + Y) = 1 - ∫₀^∞ (e^L(-s) - 1) e^(-s) s^(-3/2) ds / (2√π). Both results are NaN if no
    time grid brings the error within `tolerance`.
    """
    s = np.exp(np.arange(-18 - 2 * np.log(max(spread, 1)), 40, _SPACING))
    mean, error = np.nan, np.inf
    for parts in REFINEMENTS:
        with np.errstate(all="ignore"):
            logs, errors = truncate(Transform(cumulant, parts), -s, -s - np.log(s) / 2)
            kept = s[: logs.size]
            masses = np.exp(logs.real - kept) / np.sqrt(4 * np.pi * kept)
            convexity = _SPACING * masses @ -np.expm1(-logs.real)
            doubt = _SPACING * masses @ np.expm1(errors) + 2 * masses[-1] + 1e-11
        if doubt < error:
            mean, error = float(np.clip(1 - convexity, 0, 1)), float(doubt)
        if error <= AIM * tolerance:
            break
    return (mean, error) if error <= tolerance else (np.nan, np.nan)
