"""The VIX of a window other than the run's, which is affine in the stored factors."""

from dataclasses import replace

import numpy as np

from lhdist.analysis.readers import OtherWindow
from lhdist.analysis.scan import NotKept
from lhdist.analysis.source import Source
from lhdist.arrays import Floats
from lhdist.engine.guards import guard_warnings
from lhdist.job.spec import Job
from lhdist.model.grid import SAME_TIME, locate
from lhdist.schemes.base import EVENTS
from lhdist.schemes.coordinates import factor_coordinates
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import Simulator


def with_window(source: Source, window: float) -> Source:
    """The same paths, as if the job had had this `vix_window` and kept the VIX."""
    own, layout = source.job.simulation.vix_window, source.layout
    if abs(window - own) <= SAME_TIME and ("vix" in layout.quantities or not layout.factors):
        return source
    if not layout.factors:
        raise NotKept(
            f"{source.name} has no factors, which a VIX window other than its own ({own:.6g} "
            "years) needs. Run the job into a new store with store.factors = true, or with "
            f"simulation.vix_window = {window:.12g}."
        )
    assert not isinstance(source.reader, OtherWindow)
    job = source.job.replace({"simulation.vix_window": window})
    model, times = job.model.build(), source.grid.observed
    mean = model.mean_factors(times)
    loadings = factor_coordinates(model, window, mean).vix_squared
    levels = model.mean_vix_squared(times, window) - mean @ loadings
    means = _simulator(job, source).means
    return replace(
        source,
        job=job,
        layout=replace(layout, quantities=(*layout.quantities, "vix")),
        setting=replace(source.setting, means=means),
        reader=OtherWindow(source.reader, loadings, levels),
    )


def with_floor_count(source: Source, times: Floats, counts: Floats) -> Source:
    """The diagnostics count this window's floors at `times`, and warn of them as a run does."""
    job, observed = source.job, source.grid.observed
    events = np.zeros((observed.size, len(EVENTS)), np.intp)
    events[locate(observed, times), EVENTS.index("floored_vix")] = counts
    simulator, paths = _simulator(job, source), source.layout.paths
    found = guard_warnings(job, simulator, observed, events, paths, events.sum(axis=1) > 0)
    known = source.diagnostics["warnings"]
    prefix = f"with a window of {job.simulation.vix_window:.4g} years, "
    warnings = [*known, *(prefix + text for text in found if text not in known)]
    counted = {"floored_vix": int(counts.sum()), "warnings": warnings}
    return replace(source, diagnostics=source.diagnostics | counted)


def _simulator(job: Job, source: Source) -> Simulator:
    scheme = SCHEMES[job.simulation.scheme]
    return Simulator(scheme, job.model.build(), source.grid, job.simulation.vix_window)
