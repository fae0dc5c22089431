"""C-LP's conditional moments, as thin matrices that act on the state.

A stage's outputs are m / (νΣc/2), α, κν/2 and the pull p, and then a few more. The last outputs
are coordinates for all the d_k κ_k. The inputs are those times (X - α) / νκ, and then Z.
"""

from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import graded_rule, phi
from lhdist.schemes.recursion import Recursion, Stage
from lhdist.schemes.reduction import TINY, TOLERANCE, Reduction, square_root

MOMENTS = 4
_FACTORS_SHARE = 0.1  # how much an error of a factor itself counts, beside one of an output


def half_nu(model: LiftedHeston) -> float:
    """ν/2 as a unit, which can't be zero."""
    return max(model.vol_of_vol / 2, 1e-30)


def moment_recursion(
    model: LiftedHeston, grid: Grid, vix_squared: Floats
) -> tuple[Recursion, Reduction]:
    starts = grid.times
    full = Recursion.build(grid.lengths, lambda length, steps: _stage(model, length, starts[steps]))
    moments_only = [replace(stage, read=stage.read[:MOMENTS]) for stage in full.stages]
    reduction = Reduction.of(replace(full, stages=moments_only), [vix_squared])
    return replace(full, stages=[_thinnest(stage, reduction) for stage in full.stages]), reduction


def _stage(model: LiftedHeston, length: float, starts: Floats) -> Stage:
    """The stage to full precision. All but m are weighted integrals of E[V(s+u)], affine in y."""
    c, d = model.modes.weights, model.modes.rates
    loading, unit = model.vol_of_vol * c, half_nu(model)

    def weights(lags: Floats) -> Floats:
        """At the lags h - u: those of α, κν/2 and p, and then of each d_k κ_k."""
        faded = -np.expm1(-np.outer(d, lags))
        kappa = c @ phi(d[:, None], lags)
        return np.vstack([np.ones_like(lags), unit * kappa, c @ faded / c.sum(), faded])

    nodes, quadrature = graded_rule(length, d[-1])
    on_state = (weights(length - nodes) * quadrature) @ np.exp(-np.outer(nodes, d)) * loading
    rules = (model.variance_rule(start, length) for start in starts)
    on_curve = np.column_stack([weights(lags) @ mass for lags, mass in rules])
    integrals, decay = np.hstack([on_state, on_curve]), np.exp(-d * length)
    m = np.append(loading * decay, model.forward_variance(starts + length)) / (unit * c.sum())

    balanced = integrals[3:] * _balance(integrals[3:], d.size)
    basis, coordinates = _factorise(balanced, integrals[3:], 1e-14)
    return _assemble(np.vstack([m, integrals[:3], coordinates]), decay, -basis)


def _thinnest(stage: Stage, reduction: Reduction) -> Stage:
    """The stage with the fewest outputs and inputs that later steps can't tell from it.

    The last moments can double as coordinates, since they are nearly sums of the d_k κ_k.
    """
    maps, feed = np.hstack([stage.read, stage.offsets.T]), stage.feed[:, :-1]
    samples = np.hstack([stage.read @ reduction.reachable, stage.offsets.T])
    samples *= _balance(feed @ samples[MOMENTS:], reduction.reachable.shape[1])
    effect = square_root(np.vstack([reduction.observable.T @ feed, _FACTORS_SHARE * feed]))

    def reusing(first: int) -> Stage:
        """Regress on the moments from `first` on, and add outputs for what that misses."""
        moments = samples[first:MOMENTS]
        sizes = np.maximum(np.linalg.norm(moments, axis=1, keepdims=True), TINY)
        share = samples[MOMENTS:] @ np.linalg.pinv(moments / sizes, rtol=1e-5) / sizes.T
        rest = np.hstack([-share, np.eye(len(share))])
        missed = rest @ samples[first:]
        _, coordinates = _factorise(effect @ missed, effect @ rest, TOLERANCE)
        basis = missed @ (coordinates @ samples[first:]).T  # orthonormal on the samples
        outputs = np.vstack([maps[:MOMENTS], coordinates @ maps[first:]])
        return _assemble(outputs, stage.decay, feed @ np.hstack([share, basis]))

    choices = map(reusing, range(MOMENTS, -1, -1))
    return min(choices, key=lambda choice: len(choice.read) + choice.feed.shape[1])


def _balance(columns: Floats, states: int) -> Floats:
    """Scales that give the first `states` columns, together, the weight of all the steps' after."""
    sizes = np.linalg.norm(columns, axis=0)
    on_curve = sizes[states:] * np.sqrt(sizes.size - states)
    return 1 / np.maximum(
        np.append(np.full(states, np.linalg.norm(sizes[:states])), on_curve), TINY
    )


def _factorise(samples: Floats, matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """`matrix` as basis @ coordinates, on the main directions of `samples`, each at its size."""
    vectors, sizes, _ = np.linalg.svd(samples, full_matrices=False)
    vectors, sizes = vectors[:, sizes > tolerance], sizes[sizes > tolerance]
    return vectors * sizes, (vectors / sizes).T @ matrix


def _assemble(outputs: Floats, decay: Floats, feed: Floats) -> Stage:
    """`outputs` has a column for each factor, and then one for each step."""
    read, offsets = np.hsplit(outputs, [decay.size])
    return Stage(read, offsets.T, decay, np.column_stack([feed, np.ones_like(decay)]))
