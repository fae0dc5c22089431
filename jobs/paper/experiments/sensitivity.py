"""The sensitivities of the projection's mean squared residual, Var X - αβ², on Set 1."""

from experiments.context import Context
from experiments.first_step import FirstStep
from lhdist.analytic.moments import integrated_variance_variance
from lhdist.job.spec import Job

_HORIZONS = (1, 5)
_BUMPS_AND_PUBLISHED = {
    "mean_reversion": (0.001, 0.02891),
    "vol_of_vol": (0.001, 0.011),
    "v0": (0.001, 0.0164),
    "theta": (0.001, 0.0402),
    "hurst": (0.001, 0.0098),
    "factors": (1, -0.0003),
}


def run(context: Context) -> None:
    job, rows = context.job("set1"), []
    for horizon in _HORIZONS:
        base = _residual(job, horizon)
        for key, (bump, published) in _BUMPS_AND_PUBLISHED.items():
            value = getattr(job.model, key)
            slope = (_residual(job.replace({f"model.{key}": value + bump}), horizon) - base) / bump
            rows.append(
                {"horizon": horizon, "residual": base, "parameter": key, "sensitivity": slope}
                | {"elasticity": slope * value / base, "published_sensitivity": published}
            )
    context.save_table("sensitivity", rows)


def _residual(job: Job, horizon: float) -> float:
    model = job.model.build()
    step = FirstStep.of(model, horizon)
    return integrated_variance_variance(model, horizon) - step.alpha * step.beta**2
