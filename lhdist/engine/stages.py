"""The stages before and after the chunks, in which each scenario is a task of its own.

None of these tasks reads or writes a store, so a late copy of one can do no harm.
"""

import math
from collections.abc import Sequence
from functools import partial

from lhdist.engine.finishing import FinishTask, Prices
from lhdist.engine.plan import Plan
from lhdist.engine.progress import Progress, stage
from lhdist.engine.scenario import Planned, ScenarioRun, plan_run
from lhdist.engine.training import Rules, train_rules, with_rules
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.spec import Job
from lhdist.runtime.session import Session
from lhdist.schemes.simulator import BLOCK

# Estimates for one scenario. A plan with early exercise holds exact European prices.
_PLAN_SECONDS, _EXERCISE_SECONDS = 0.02, 0.25


def is_simple(jobs: Sequence[Job]) -> bool:
    """Return whether the stages are so short that even copying them to a task would not pay."""
    return len(jobs) == 1 and not _has_early_exercise(jobs[0])


def most_chunks(job: Job) -> int:
    """Return a bound on the number of a job's chunks, for use before it is planned."""
    return math.ceil(job.expected_paths / BLOCK) * math.prod(map(len, job.sweep.values()))


def plan_all(
    jobs: Sequence[Job], custom: Sequence[CustomPayoff], session: Session, progress: Progress | None
) -> list[Planned]:
    """Plan each scenario, or raise the InputError of the first that can't be run."""
    if is_simple(jobs):
        return [plan_run(jobs[0], custom)]
    each = _EXERCISE_SECONDS if _has_early_exercise(jobs[0]) else _PLAN_SECONDS
    task = partial(plan_run, custom=custom)
    return session.compute(task, jobs, each * len(jobs), stage(progress, "planning"))


def train_all(runs: Sequence[ScenarioRun], session: Session, progress: Progress | None) -> None:
    """Give each run the exercise rules that its store doesn't have."""
    runs = [run for run in runs if _has_early_exercise(run.job)]
    plans, seconds = [run.plan for run in runs], _EXERCISE_SECONDS * len(runs)
    found = session.compute(_rules_of, plans, seconds, stage(progress, "training"))
    for run, rules in zip(runs, found, strict=True):
        run.plan = with_rules(run.plan, rules)


def price_all(
    runs: Sequence[ScenarioRun], session: Session, progress: Progress | None
) -> list[Prices]:
    """Return the prices of runs that are done."""
    tasks = [run.finish_task() for run in runs]
    if is_simple([run.job for run in runs]):
        return [tasks[0].run()]
    seconds = sum(task.least_seconds for task in tasks)
    return session.compute(FinishTask.run, tasks, seconds, stage(progress, "pricing"))


def _has_early_exercise(job: Job) -> bool:
    return any(each.exercise for each in job.instruments)


def _rules_of(plan: Plan) -> Rules:
    return train_rules(plan, plan.book)
