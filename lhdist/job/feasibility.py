"""Refusing a forward-variance curve that falls faster than the model can follow."""

import datetime

import numpy as np

from lhdist.errors import InputError
from lhdist.job.spec import Job
from lhdist.model.feasibility import carried_variance
from lhdist.model.heston import LiftedHeston

NOTICED, REFUSED = 0.001, 0.1
"""Gaps between the curve and what the model can carry, in points of forward volatility."""


def check_curve(job: Job, model: LiftedHeston, horizon: float) -> list[str]:
    """Raise InputError if the model can't carry the job's curve, or warn if it nearly can."""
    if job.model.forward_variance is None:
        return []
    times, carried = carried_variance(model, horizon + job.simulation.vix_window)
    wanted = model.forward_variance(times)
    gaps = 100 * (np.sqrt(carried) - np.sqrt(wanted))
    worst = int(gaps.argmax())
    if gaps[worst] <= NOTICED:
        return []
    when = f"{times[worst]:.4g} years"
    if job.market.valuation_date is not None:
        date = job.market.valuation_date + datetime.timedelta(days=round(365 * times[worst]))
        when = f"{date} ({when})"
    message = (
        f"{job.name}, model.forward_variance: the curve falls faster than the model can follow. At "
        f"{when} it asks for a forward volatility of {wanted[worst] ** 0.5:.2%}, and the model "
        f"can't get below {carried[worst] ** 0.5:.2%}: a gap of {gaps[worst]:.3f} points, which "
        "would bias prices. Spread the fall over more time, or raise model.mean_reversion."
    )
    if gaps[worst] > REFUSED:
        raise InputError(message)
    return [message]
