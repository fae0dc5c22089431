"""Pilot runs on ever finer grids, and the time to an accuracy that follows from them."""

import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tests.benchmarks.accuracy_tasks import LADDER, PILOT_SECONDS, RESOLUTION
from tests.benchmarks.measure import race


@dataclass(frozen=True, eq=False)
class Pilot:
    """What a pilot run measured on one grid. Errors are by row, and times are CPU seconds."""

    label: str
    steps: int
    graded: bool
    bias: np.ndarray
    bias_stderr: np.ndarray
    path_variance: np.ndarray
    path_seconds: float
    setup_seconds: float
    paths_multiple: int
    paths_per_row: bool

    def paths(self, tolerance):
        """Return the paths that bring every row within the tolerance, or infinity."""
        # The square of a noisy estimate overstates the square of the bias by its variance.
        allowance = tolerance**2 - np.maximum(self.bias**2 - self.bias_stderr**2, 0.0)
        if not (allowance > 0).all():
            return np.inf
        needed = np.ceil(self.path_variance / allowance / self.paths_multiple)
        return self.paths_multiple * (needed.mean() if self.paths_per_row else needed.max())

    def seconds(self, tolerance):
        return self.setup_seconds + self.paths(tolerance) * self.path_seconds

    def least_seconds(self, tolerance):
        """Return the time if there were no bias. No finer grid can take less."""
        return self.unbiased().seconds(tolerance)

    def unbiased(self):
        zeros = np.zeros_like(self.bias)
        return replace(self, bias=zeros, bias_stderr=zeros)


def climb(build, label, part, tolerance, graded=False, to_beat=np.inf, borrowed=None):
    """Yield a pilot for each grid of the ladder, until no finer one can be the fastest.

    `borrowed` holds the pilots of another implementation of the scheme, by their steps. They give
    the bias where a pricer is too slow to measure its own. On finer grids it is taken to be zero.
    """
    for steps in LADDER:
        if steps * part.periods > LADDER[-1]:
            return
        run = PilotRun(partial(build, part, steps, graded), label, steps, graded)
        if run.pilot().least_seconds(tolerance) >= to_beat:
            return
        if run.pricer.borrows_bias:
            pilot = _with_bias_of(run.pilot(), borrowed.get(steps))
        else:
            pilot = run.resolve(tolerance)
        to_beat = min(to_beat, pilot.seconds(tolerance))
        yield pilot


def _with_bias_of(pilot, other):
    if other is None:
        return pilot.unbiased()
    noise = np.hypot(pilot.bias_stderr, other.bias_stderr)
    assert (abs(pilot.bias - other.bias) < 5 * noise).all(), "the two QE schemes disagree"
    return replace(pilot, bias=other.bias, bias_stderr=other.bias_stderr)


def retimed(pilots, builds):
    """Return the pilots with their costs timed in turns, since a machine's speed drifts."""
    pricers = [build() for build in builds]
    simulations, estimates = zip(*((each.simulate, each.errors) for each in pricers), strict=True)
    batches = race(*simulations)
    setups = race(*builds, *estimates, rounds=3).reshape(2, -1).sum(axis=0)
    return [
        replace(pilot, path_seconds=pricer.path_seconds(batch), setup_seconds=setup)
        for pilot, pricer, batch, setup in zip(pilots, pricers, batches, setups, strict=True)
    ]


class PilotRun:
    """Times a pricer while it simulates. Each time is a median."""

    def __init__(self, build, *labels):
        self.pricer, self.labels, self.batch_seconds = build(), labels, []
        self.extend(self.pricer.first_batches)
        self.setup_seconds = race(build, self.pricer.errors, rounds=3).sum()

    def extend(self, batches):
        for _ in range(batches):
            started = time.process_time()
            self.pricer.simulate()
            self.batch_seconds.append(time.process_time() - started)

    def resolve(self, tolerance):
        """Simulate until the bias is known well enough, or the time is up, and return the pilot."""
        while sum(self.batch_seconds) < PILOT_SECONDS:
            errors, stderrs = self.pricer.errors()
            if not stderrs.max() > RESOLUTION * max(tolerance, abs(errors).max()):
                break
            self.extend(1 + len(self.batch_seconds) // 8)
        return self.pilot()

    def pilot(self):
        pricer, (errors, stderrs) = self.pricer, self.pricer.errors()
        return Pilot(
            *self.labels,
            bias=errors,
            bias_stderr=np.hypot(stderrs, pricer.part.uncertainty),
            path_variance=stderrs**2 * pricer.batch * len(self.batch_seconds),
            path_seconds=pricer.path_seconds(np.median(self.batch_seconds)),
            setup_seconds=self.setup_seconds,
            paths_multiple=pricer.paths_multiple,
            paths_per_row=pricer.paths_per_row,
        )
