"""Running a job to a tolerance: choosing its grid and its paths, and revising that choice.

Pilot runs make the first choice. The run itself then measures its errors and stops when they are
within the tolerance. If its grid is too coarse, it starts again on a finer one. No choice depends
on a clock, so a seed always gives the same result.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lhdist.convergence.pilots import UNKNOWN_CONTRACTION, Pilot
from lhdist.engine.driver import Progress, run_in_memory, run_to_store
from lhdist.engine.error_bounds import MAX_BIAS_SHARE, Assessment
from lhdist.engine.exact_values import ExactValues
from lhdist.engine.job_run import store_to_continue
from lhdist.engine.labels import name_row
from lhdist.engine.planning import COARSENING
from lhdist.engine.reader import stored_runs
from lhdist.engine.resume import OVERWRITE_ADVICE, check_continues, settled
from lhdist.engine.scenario import MIN_PATHS, RARE_PATHS
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.simulation import AUTO
from lhdist.job.spec import Job, ToleranceChoice
from lhdist.limits import MAX_PATHS, MAX_STEPS
from lhdist.runtime.connect import ClusterSpec
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import BLOCK
from lhdist.store.store import CREATING, Store

MAX_UNASKED_PATHS = 10**9
"""A tolerance that needs more paths than this is refused, unless the job allows them."""

_SPARE_PATHS = 4  # A run may take this many times the paths that were planned.


@dataclass(frozen=True)
class ToleranceRun:
    """How to run a job to its tolerance. `tell` is given each plan, and `warn` any warnings."""

    store: Store | None
    where: ClusterSpec
    custom: Sequence[CustomPayoff]
    progress: Progress | None
    tell: Callable[[str], None]
    warn: Callable[[list[str]], None]

    def run(self, asked: Job, overwrite: bool) -> xr.Dataset:
        """Return what `run_in_memory` or `run_to_store` returns for the final choice."""
        begun = store_to_continue(asked, self.store) if self.store and not overwrite else None
        stored = begun.peek() if begun else None
        if begun and stored and stored["status"] != CREATING and stored["kind"] != "convergence":
            job = self._continued(asked, begun, stored)
        else:
            job = self._planned(settled(asked, self.custom), _request(asked))
        while True:
            if self.store:
                result = run_to_store(
                    job, self.store, self.where, self.custom, self.progress, overwrite
                )
            else:
                result = run_in_memory(job, self.where, self.custom, self.progress)
            revised = self._revised(job, asked, result.attrs["diagnostics"])
            if revised is None:
                return result
            job, overwrite = revised, revised.fixed_grid != job.fixed_grid

    def _planned(self, job: Job, request: list[Any]) -> Job:
        """Return the job with the grid and the paths that the pilot runs choose."""
        if not SCHEMES[job.simulation.scheme].always_stable:
            raise InputError(
                f'{job.name}: a tolerance needs coarse grids, on which simulation.scheme = "'
                f'{job.simulation.scheme}" is unstable. Leave out the scheme, or the tolerance.'
            )
        scenarios = job.scenarios()
        exact = [ExactValues.of(each, len(self.custom)) for each in scenarios]
        compared = np.flatnonzero(np.isnan([each.prices for each in exact]).any(axis=0)).tolist()
        own, simulation = job.grid(self.custom), job.simulation
        is_default = simulation.step == AUTO and simulation.refine == 1
        # On fewer steps than the default's, a bias can be the same on both grids, and so go unseen.
        coarse = own.refined(1 / COARSENING / (2 if is_default and not compared else 1))
        grid = coarse.refined(COARSENING) if compared else own.refined(0.5 if is_default else 1)
        job = replace(job.with_grid(grid.to_steps()), tolerance_choice=_choice(request, compared))

        pilots = [
            Pilot(each, self.custom, values, coarse)
            for each, values in zip(job.scenarios(), exact, strict=True)
        ]
        if compared:
            contraction = max(pilot.contraction() for pilot in pilots)
            choice = _choice(request, compared, contraction)
            job = replace(job, tolerance_choice=choice)
            for pilot in pilots:
                pilot.assess(choice)
        factor = max(pilot.refinement() for pilot in pilots)
        factor = min(factor, max(MAX_STEPS // grid.size, 1))
        seconds = factor * sum(pilot.seconds() for pilot in pilots)
        worst = max(pilots, key=lambda pilot: pilot.paths)
        job = job.with_grid(grid.refined(factor).to_steps())
        job = self._with_paths(job, worst.assessment, request[-1])
        self._tell_plan("Plan", job, seconds * job.expected_paths / worst.paths)
        return job

    def _with_paths(self, job: Job, assessment: Assessment, cap: int | None, least: int = 0) -> Job:
        """Return the job with the paths that it should need, and say if they are out of reach."""
        row, needed = assessment.costliest()
        needed, allowed = max(needed, MIN_PATHS, least), cap or MAX_UNASKED_PATHS
        if needed > max(allowed, MIN_PATHS):
            best = assessment.describe(row, math.sqrt(needed / allowed))
            problem = (
                f"{job.name}: the tolerance is out of reach. The costliest row "
                f"({name_row(assessment.prices, row)}) needs about {needed:.2g} paths for "
                f"{assessment.describe(row)}, and {allowed:,} paths give about {best}. Loosen the "
                "tolerance, take that row out, or raise simulation.paths."
            )
            if cap is None:
                raise InputError(problem)
            self.warn([problem])
        room = BLOCK * math.ceil(max(_SPARE_PATHS * needed, RARE_PATHS) / BLOCK)
        return _with_choice(job, min(room, cap or MAX_PATHS), paths=min(needed, allowed))

    def _continued(self, asked: Job, store: Store, stored: dict[str, Any]) -> Job:
        """Return the job that resumes the store with its recorded choice, or that extends it."""
        job, recorded = settled(asked, self.custom, stored), stored["job"]["simulation"]["paths"]
        choice, cap = job.tolerance_choice, _request(asked)[-1]
        if choice and choice["request"] == _request(asked):
            return job.replace({"simulation.paths": recorded})
        check_continues(job, store.location, stored)
        runs, assessments = stored_runs(store, stored), []
        for run, scenario in zip(runs, job.scenarios(), strict=True):
            exact = ExactValues.of(scenario, len(self.custom))
            if not choice and np.isnan(exact.prices).any():
                raise _too_coarse(
                    store, "it was made without a tolerance, and some rows have no exact price"
                )
            for totals in list(run.running_totals())[-1:]:
                assessments.append(found := Assessment(scenario, totals, exact))
                if (bias := found.clear_bias()).max() > MAX_BIAS_SHARE:
                    row = int(bias.argmax())
                    size = found.describe(row, abs(found.relative.bias[row]))
                    reason = f"its grid leaves a bias of {size} ({name_row(found.prices, row)})"
                    raise _too_coarse(store, reason)
        if choice is None:
            choice = _choice([], []) | {"paths": recorded}
        job = replace(job, tolerance_choice=choice | {"request": []})
        if not assessments:
            return job.replace({"simulation.paths": cap or recorded})
        worst = max(assessments, key=lambda each: each.costliest()[1])
        held = max(run.chunks.reach() for run in runs)
        job = self._with_paths(job, worst, cap, held)
        seconds = stored.get("diagnostics", {}).get("cpu_seconds", np.nan) / worst.paths
        self._tell_plan("Extending the store", job, seconds * (job.expected_paths - worst.paths))
        return job

    def _revised(self, job: Job, asked: Job, diagnostics: dict[str, Any]) -> Job | None:
        """Return the job to run next, with a finer grid or more paths, or None if this is the end.

        Only a store that was begun for this very request is ever started again.
        """
        factor, paths = diagnostics["needed_refinement"], diagnostics["needed_paths"]
        grid, request = job.grid(self.custom), _request(asked)
        assert job.tolerance_choice is not None
        seconds = diagnostics["cpu_seconds"] / diagnostics["paths"] * len(job.scenarios())
        if factor > 1:
            if job.tolerance_choice["request"] != request or grid.size * factor > MAX_STEPS:
                return None
            job = job.with_grid(grid.refined(factor).to_steps())
            heading = "The bias is too large, so the run starts again"
        else:
            room = min(
                _SPARE_PATHS * max(paths, job.simulation.paths), request[-1] or MAX_UNASKED_PATHS
            )
            if not paths or room <= job.simulation.paths:
                return None
            job, heading = _with_choice(job, room, paths=min(paths, room)), "More paths are needed"
        self._tell_plan(heading, job, factor * seconds * job.expected_paths)
        return job

    def _tell_plan(self, heading: str, job: Job, seconds: float) -> None:
        paths = float(f"{job.expected_paths:.2g}")
        time = f", about {_duration(seconds)} of CPU time" if np.isfinite(seconds) else ""
        self.tell(
            f"{heading}: {job.grid(self.custom).size:,} steps, about {paths:,.0f} paths{time}."
        )


def _request(job: Job) -> list[Any]:
    """Return the tolerances, and last the cap on the paths if the job gives one."""
    simulation = job.simulation
    on_value = [simulation.value_tolerance] if simulation.value_tolerance else []
    return [
        simulation.tolerance,
        simulation.vol_tolerance,
        *on_value,
        simulation.given().get("paths"),
    ]


def _choice(
    request: list[Any], compared: list[int], contraction: float = UNKNOWN_CONTRACTION
) -> ToleranceChoice:
    """Return a choice whose number of paths is still to be set."""
    return ToleranceChoice(
        request=request, paths=BLOCK, compared_rows=compared, contraction=contraction
    )


def _with_choice(job: Job, room: int, paths: int) -> Job:
    """Return the job with `room` as its most paths, and `paths` as the number expected."""
    assert job.tolerance_choice is not None
    job = replace(job, tolerance_choice=job.tolerance_choice | {"paths": paths})
    return job.replace({"simulation.paths": room})


def _too_coarse(store: Store, reason: str) -> InputError:
    return InputError(
        f"{store.location} can't be extended to this tolerance: {reason}. {OVERWRITE_ADVICE}"
    )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.0f} h"
