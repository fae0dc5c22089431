"""The simulations that a run's Greeks need besides the job's own, on the same random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from lhdist.engine.greeks import (
    BY_BUCKET,
    MIN_VARIANCE,
    USUAL_SIZES,
    WITH_SPOT,
    bucket_name,
    buckets,
    bump,
    curve_horizon,
    greek_names,
)
from lhdist.estimators.book import BookEstimator
from lhdist.estimators.greeks import (
    ON_SAME_PATHS,
    Greek,
    MinVarianceDelta,
    ModelGreek,
    SpotGreek,
    TimeDecay,
)
from lhdist.job.spec import Job
from lhdist.model.shock import Clock
from lhdist.schemes.inverse_gaussian import TwoRoots
from lhdist.schemes.registry import scheme_class

_SPAN_RATIO = 4  # Trades whose first dates are within this ratio share the paths of time decay.


@dataclass(frozen=True)
class Variant:
    """The job with another model, or with the times of its grid moved by a clock."""

    job: Job
    clock: Clock = field(default_factory=Clock)


def plan_greeks(
    job: Job, book: BookEstimator, custom_times: Sequence[float]
) -> tuple[dict[str, Greek], list[Variant]]:
    """Return the Greeks that a job asks for, and the variants that they number from 1."""
    names, horizon = greek_names(job), curve_horizon(job, custom_times)
    in_model = [
        {"vanna": "vega", MIN_VARIANCE: WITH_SPOT}.get(name, name)
        for name in names
        if name not in (*ON_SAME_PATHS, "time_decay")
    ]
    bumps = bump(job, in_model, horizon=horizon)
    variants, stencils = [Variant(each) for each in bumps.jobs[1:]], bumps.stencils
    greeks: dict[str, Greek] = {}
    for name in names:
        if name == "time_decay":
            clocks = _clocks(book)
            greeks[name] = TimeDecay(dict(enumerate(clocks, start=1 + len(variants))))
            variants += [Variant(job, clock) for clock in clocks]
        elif name == "vanna":
            greeks[name] = SpotGreek(1, stencils["vega"])
        elif name == MIN_VARIANCE:
            greeks[name] = MinVarianceDelta(stencils[WITH_SPOT])
        elif name == BY_BUCKET:
            tenors, window = buckets(horizon), job.simulation.vix_window
            for bucket, start in zip(map(bucket_name, tenors), [0, *tenors.values()], strict=False):
                greeks[bucket] = ModelGreek(stencils[bucket], start, window)
        else:
            greeks[name] = ON_SAME_PATHS.get(name) or ModelGreek(stencils[name])
    two_roots = scheme_class(job.simulation.scheme, job.sampling_version).sampler is TwoRoots
    return {name: replace(each, two_roots=two_roots) for name, each in greeks.items()}, variants


def _clocks(book: BookEstimator) -> list[Clock]:
    """Return the clocks of the time decay, in pairs that move the dates each way.

    A trade with several dates needs a clock whose span ends by the first of them. A trade with one
    date can take any clock, and the longer its span, the less the noise.
    """
    schedules = [group.pricer.future_dates(book.context) for group in book.groups]
    spans: list[float] = []
    for first in sorted(dates[0] for dates in schedules if len(dates) > 1):
        if not spans or first >= _SPAN_RATIO * spans[-1]:
            spans.append(first)
    last = max((dates[0] for dates in schedules if len(dates) == 1), default=0.0)
    if last > _SPAN_RATIO * max(spans, default=0.0):
        spans.append(last)
    return [Clock(span, sign * USUAL_SIZES.time * span) for span in spans for sign in (1, -1)]
