"""Refusing a forward-variance curve that falls faster than the model can follow."""

import datetime

import numpy as np

from lhdist.errors import InputError
from lhdist.job.spec import Job
from lhdist.model.feasibility import carried_variance, swap_vols
from lhdist.model.heston import LiftedHeston

# Gaps between the curve and the nearest one that the model can follow, in points of forward vol.
_GAP_TO_WARN, _GAP_TO_REFUSE = 0.001, 0.1


def check_curve(job: Job, model: LiftedHeston, horizon: float) -> list[str]:
    """Refuse a curve that the model can't follow. If the gap is small, return a warning."""
    is_quoted = job.model.forward_variance is not None
    if not (is_quoted or (model.floor and model.floor.knots.size > 1)):
        return []
    if job.model.repair_curve and is_quoted:
        return _report_repair(job, model, horizon)
    times, carried = carried_variance(model, horizon + job.simulation.vix_window)
    wanted = model.swap_variance(times)
    carried = model.swap_multiple * carried + (model.floor(times) if model.floor else 0.0)
    gaps = 100 * (np.sqrt(carried) - np.sqrt(wanted))
    worst = int(gaps.argmax())
    if gaps[worst] <= _GAP_TO_WARN:
        return []
    when = _when(job, times[worst])
    key, curve = "forward_variance", "the curve less its floor" if model.floor else "the curve"
    remedy = "Set model.repair_curve = true to use the nearest curve that the model can carry."
    if not is_quoted:
        key, remedy = "variance_floor", "Give a floor that rises more slowly."
    message = (
        f"{job.name}, model.{key}: {curve} falls faster than the model can follow. At "
        f"{when} it asks for a forward volatility of {wanted[worst] ** 0.5:.2%}, and the model "
        f"can't get below {carried[worst] ** 0.5:.2%}: a gap of {gaps[worst]:.3f} points, which "
        f"would bias prices. {remedy}"
    )
    if gaps[worst] > _GAP_TO_REFUSE:
        raise InputError(message)
    return [message]


def _report_repair(job: Job, model: LiftedHeston, horizon: float) -> list[str]:
    """Report the largest shift in a swap vol, over the curve's own times and the job's."""
    quoted, repaired = job.model.build_as_quoted().swap_variance, model.swap_variance
    if np.array_equal(quoted.knots, repaired.knots):
        return []
    times = np.union1d(quoted.knots, [*job.grid().observed, horizon])[1:]
    before, after = swap_vols(quoted, times), swap_vols(repaired, times)
    worst = int(abs(after - before).argmax())
    return [
        f"{job.name}, model.repair_curve: the curve was replaced by the nearest that the model can "
        f"carry. The variance swap vol that moved most is at {_when(job, times[worst])}, from "
        f"{before[worst]:.2%} to {after[worst]:.2%}: a shift of "
        f"{100 * (after[worst] - before[worst]):+.3f} points."
    ]


def _when(job: Job, time: float) -> str:
    if job.market.valuation_date is None:
        return f"{time:.4g} years"
    date = job.market.valuation_date + datetime.timedelta(days=round(365 * time))
    return f"{date} ({time:.4g} years)"
