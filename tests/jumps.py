"""Models with jumps, and synthetic chains of their options."""

import numpy as np

import lhdist
from lhdist.calibration.quotes import OptionQuotes

WINDOW = 30 / 365


def jump_model(hurst, vol_of_vol, rho, level, jumps, floor=None, mean_reversion=0.0):
    """`level` is v0 and theta, or a curve. `jumps` are their vol of vol, size and leverage."""
    model = {"hurst": hurst, "vol_of_vol": vol_of_vol, "rho": rho, "mean_reversion": mean_reversion}
    model |= {"factors": 20, "ratio": 2.5} if hurst < 0.5 else {}
    is_curve = isinstance(level, dict)
    model |= {"forward_variance": level} if is_curve else {"v0": level[0], "theta": level[1]}
    model |= dict(zip(("jump_vol_of_vol", "jump_size", "jump_leverage"), jumps, strict=False))
    return model | ({"variance_floor": floor} if floor else {})


def curve(*variances, name="forward_variance"):
    return {"time": [0.04, 0.17, 0.375, 0.75][: len(variances)], name: list(variances)}


FLOOR_CURVE = curve(0.01, 0.014, 0.003, 0.0, name="variance_floor")
MODELS = {
    "spx": jump_model(
        0.13, 0.25, -0.95, curve(0.04, 0.048, 0.06, 0.066), (2.4, 2.8, 0.23), FLOOR_CURVE
    ),
    "calm": jump_model(0.2, 0.15, -0.8, curve(0.016, 0.022, 0.028, 0.033), (1.3, 1.2, 0.35), 0.004),
    "crisis": jump_model(0.1, 0.4, -0.85, curve(0.4, 0.27, 0.21, 0.17), (3.0, 3.5, 0.15), 0.02),
    "rough": jump_model(0.05, 0.3, -0.7, (0.02, 0.05), (1.5, 1.0, 0.3), None, 0.5),
    "heston": jump_model(0.5, 0.6, -0.7, (0.04, 0.05), (1.0, 0.5, 0.5), 0.005, 3.0),
    "small jumps": jump_model(0.2, 0.1, -0.7, (0.04, 0.05), (1.0, 0.1, 0.5), None, 1.0),
    "only jumps": jump_model(0.5, 0.0, 0.0, (0.04, 0.04), (1.0, 1.0, 0.5), None, 2.0),
}


def without_jumps(model):
    return {key: value for key, value in model.items() if "jump" not in key and "floor" not in key}


def chains(model, expiries=(0.08, 0.26, 0.49, 1.01), vix_dates=(0.08, 0.26, 0.49)):
    """Exact vols of options on the spot and on the VIX, from the adaptive pricer."""

    def exact(kind, expiry, strike):
        rows = [
            {"type": kind, "expiry": t} | ({"strike": k} if k else {})
            for t, k in zip(expiry.tolist(), strike.tolist(), strict=True)
        ]
        job = {"model": model, "simulation": {"vix_window": WINDOW}, "instrument": rows}
        return lhdist.exact(job)

    dates = np.array(vix_dates)
    futures = exact("vix_future", dates, 0 * dates)["price"].data
    expiry, deviations = np.repeat(expiries, 8), np.tile(np.linspace(-3, 1, 8), len(expiries))
    strike = 100 * np.exp(futures[0] / 100 * np.sqrt(expiry) * deviations)
    options = OptionQuotes.build(
        expiry, strike, 100, vol=exact("put", expiry, strike)["implied_vol"]
    )
    expiry, strike = np.repeat(dates, 5), np.outer(futures, [0.9, 1, 1.25, 1.6, 2.2]).ravel()
    vols = exact("vix_call", expiry, strike)["implied_vol"]
    return options, OptionQuotes.build(expiry, strike, np.repeat(futures, 5), vol=vols)
