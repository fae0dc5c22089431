"""What the first day's Greeks predict of a book's change in value."""

import numpy as np

from lhdist.arrays import Floats
from lhdist.engine.driver import run_in_memory
from lhdist.job.section import OnResume
from lhdist.job.simulation import SimulationSpec
from lhdist.job.spec import Job
from lhdist.model.market import Market
from lhdist.risk.passage import Passage
from lhdist.runtime.connect import ClusterSpec

_GREEKS = ["delta", "gamma", "vega", "time_decay", "rate_rho", "dividend_rho"]


def predicted_changes(
    before: Job, after: Job, passage: Passage, vol_shifts: tuple[Floats, Floats], where: ClusterSpec
) -> tuple[dict[str, Floats], list[str]]:
    """Return each position's predicted change by cause, and the warnings about its Greeks.

    `vol_shifts` has tenors and the changes of their at-the-money vols. Vega and the two rhos are
    applied to the changes at the trade's own expiry.
    """
    unset = (
        f"simulation.{key}"
        for key in SimulationSpec.keys_marked(OnResume.EXTENDS)
        if key != "paths"
    )
    settings = {"simulation.greeks": _GREEKS, "simulation.self_check": False}
    job = before.replace({**dict.fromkeys(unset), **settings, "store.keep_paths": False})
    result = run_in_memory(job, where, (), None)
    greeks = {name: result["position"].data * result[name].data for name in _GREEKS}

    expiries = (result["expiry"].data - passage.years).clip(1 / 365)
    rolled, later = passage.market(before.market.build()), after.market.build()
    rate, dividend = _zero_rates(later, expiries) - _zero_rates(rolled, expiries)
    move = passage.spot - passage.close
    changes = {
        "predicted_time": greeks["time_decay"] * passage.years,
        "predicted_spot": greeks["delta"] * move + greeks["gamma"] * move**2 / 2,
        "predicted_rates": greeks["rate_rho"] * rate + greeks["dividend_rho"] * dividend,
        "predicted_vol": greeks["vega"] * np.interp(expiries, *vol_shifts),
    }
    found = (text for text in result.attrs["diagnostics"]["warnings"] if text not in job.warnings)
    warnings = [f"the first day's Greeks: {text}" for text in found]
    return changes | {"predicted": np.sum(list(changes.values()), axis=0)}, warnings


def _zero_rates(market: Market, times: Floats) -> Floats:
    """Return the zero rates, and the dividend yields that would give the same forwards."""
    discounts = market.discount(times)
    return -np.log([discounts, discounts * market.forward(times) / market.spot]) / times
