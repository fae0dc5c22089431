"""Run the benchmarks: `python -m tests.benchmarks [NAME ...]`. Each ratio is from one run.

`NAME=FILE` gives a benchmark its optional input, such as the store of `release-report`.
"""

import os
import sys

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from tests.benchmarks import (
    accuracy,
    barriers,
    calibration,
    defaults,
    early_exercise,
    exact,
    greeks,
    jumps,
    latency,
    leverage,
    release,
    runs,
    scale,
    scenarios,
    stepper,
    tolerance,
)

USUAL = {
    "stepper": stepper.against_plain,
    "relaxed": stepper.relaxed_against_clp,
    "inversion": stepper.inversion_against_two_roots,
    "profile": stepper.profile,
    "peers": stepper.against_peers,
    "start": runs.start_up,
    "overhead": runs.overhead,
    "keeping": runs.keeping_paths,
    "growth": runs.ten_times_the_paths,
    "calibration": calibration.against_quantlib,
    "quotes": calibration.ten_times_the_quotes,
    "greeks": greeks.cost,
    "gamma": greeks.barrier_gamma,
    "exact": exact.pricer,
    "limits": scale.limits,
}
LONG = {
    "accuracy": accuracy.time_to_tolerance,
    "defaults": defaults.against_exact,
    "schemes": defaults.side_by_side,
    "finer": defaults.against_finer_grid,
    "tolerance": tolerance.against_hindsight,
    "scenarios": scenarios.against_runs,
    "samples": scenarios.samples,
    "barriers": barriers.against_references,
    "tolerance-coverage": tolerance.coverage,
    "exercise": early_exercise.against_quantlib,
    "boundary": early_exercise.through_the_boundary,
    "regressors": early_exercise.regressors,
    "repricing": calibration.against_simulation,
    "jumps": jumps.against_exact,
    "jump-cost": jumps.cost,
    "jump-fit": jumps.joint_fit,
    "coverage": greeks.coverage,
    "chunks": scale.many_chunks,
    "explore": scale.large_store,
    "book": scale.listed_book,
    "two-workers": runs.two_workers,
    "release-step": release.step,
    "release-memory": release.barrier_memory,
    "release-book": release.listed_book,
    "release-exact": exact.against_release,
    "release-start": release.start_up,
    "release-report": release.report,
    "release-greeks": latency.desk_greeks,
    "release-small": latency.small_job,
    "leverage": leverage.against_finite_differences,
    "leverage-cost": leverage.cost,
    "leverage-fit": leverage.fit_against_quantlib,
    "billion": scale.billion,
}

if __name__ == "__main__":
    for word in sys.argv[1:] or USUAL:
        name, *inputs = word.split("=", 1)
        if name not in USUAL | LONG:
            sys.exit(f"There is no benchmark {name!r}. Choose from {', '.join(USUAL | LONG)}.")
        benchmark = (USUAL | LONG)[name]
        print(f"\n{name}: {benchmark.__doc__.splitlines()[0]}", flush=True)
        for line in benchmark(*inputs):
            print(f"  {line}", flush=True)
