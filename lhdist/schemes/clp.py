"""The constrained linear projection scheme of Zaugg and Grzelak (arXiv 2510.08805).

A stage's outputs are m / (νΣc/2), α, κν/2 and the pull p, and then a few more. The last outputs
are coordinates for all the d_k κ_k. The inputs are those times (X - α) / νκ, and then Z.
"""

from dataclasses import replace

import numpy as np

from lhdist.arrays import Bools, Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import graded_rule, phi
from lhdist.schemes.base import ROUNDING, Scheme, Workspace, mode_coordinates
from lhdist.schemes.inverse_gaussian import Noise
from lhdist.schemes.reduction import TINY, TOLERANCE, Reduction, square_root
from lhdist.schemes.state_space import StateSpaceModel, StepMatrices


class CLP(Scheme):
    """Put X on the line α + βZ, with the best slope that keeps V from going negative.

    Given the state, let α = E[X], νκ = E[XZ], m = E[V(s+h)], κ_k = E[Z ∫y_k], and let the pull p
    be Σ c_k d_k κ_k / Σc. Then

        β = νκ / min(α, p + mκ / (α Σc))
        X ~ IG(α, (α/β)²),    Z = (X - α) / β
        y_k <- e^(-d_k h) y_k + Z - d_k κ_k (X - α) / νκ

    E[X] is exact at any step. Other errors are of first order once h resolves the fastest factor,
    and small long before that. Choose it to reproduce the paper.
    """

    exact_means = ("integrated_variance", "vix_squared")
    always_stable = True
    reference_rank = 1

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        self._rho, self._m_unit = model.rho, half_nu(model) * float(model.modes.weights.sum())
        h = grid.lengths[:, None]
        scales = np.full_like(h, 1 / self._m_unit), h, self._m_unit * h**2  # of m, α and κ
        self._rounding = -ROUNDING * np.stack(scales, axis=1)
        self.coordinates = mode_coordinates(model, vix_window)
        self.recursion, self.reduction = moment_recursion(model, grid, self.coordinates.vix_squared)

    def draw(self, step: int, work: Workspace, rng: Noise) -> None:
        m, alpha, kappa, pull = work.state.read(step)[:MOMENTS]  # m over νΣc/2, and κ times ν/2
        divisor, half_beta = work.scratch, work.sampler.half_beta
        degenerate = work.state.outputs[:3] <= TINY
        stalled = self._handle_degenerate(step, work, degenerate) if degenerate.any() else None

        self._constrain(work, m, alpha, kappa, pull)
        # Read as unsigned integers, positive floats keep their order, and negative ones come last.
        bits = divisor.view(np.uint64)
        np.minimum(bits, alpha.view(np.uint64), out=bits)
        np.divide(kappa, divisor, half_beta)
        work.check_martingale(self._rho, alpha)

        work.sampler.draw(alpha, rng)
        if stalled is not None:
            work.z[stalled] = 0.0

    def _constrain(
        self, work: Workspace, m: Floats, alpha: Floats, kappa: Floats, pull: Floats
    ) -> None:
        """Put in `work.scratch` the largest divisor of νκ that the constraint allows for β."""
        divisor = np.multiply(m, kappa, work.scratch)
        divisor /= alpha
        divisor += pull

    def feed(self, work: Workspace) -> Floats:
        inputs, divisor = work.state.inputs, work.scratch
        surprise = np.divide(work.z, divisor, divisor)  # (X - α) / νκ
        for row in work.state.rows[-len(inputs) : -1]:
            row *= surprise
        return inputs

    def variance(self, work: Workspace) -> Floats:
        """V is linear in X, and is 0 at X = 0 where the constraint binds.

        This form is free of the cancellation that Σ c_k y_k suffers on a wide kernel.
        """
        m, alpha, kappa, pull = work.state.rows[:MOMENTS]
        variance = m * work.x / alpha
        (free,) = (m * kappa > (alpha * (1 + 1e-12) - pull) * alpha).nonzero()
        variance[free] = m[free] + 2 * work.z[free] * (1 - pull[free] / alpha[free])
        variance *= self._m_unit
        return variance

    def _handle_degenerate(self, step: int, work: Workspace, degenerate: Bools) -> Ints:
        """The paths whose m, α or κ isn't positive. They are set to get X = max(α, 0) and V = m."""
        _, alpha, kappa, pull = work.state.rows[:MOMENTS]
        (stalled,) = (degenerate[0] | degenerate[1] | degenerate[2]).nonzero()
        moments = work.state.outputs.take(stalled, axis=1)
        counted = moments[:3, : stalled.searchsorted(work.counted)]
        work.count("degenerate_steps", np.logical_or.reduce(counted < self._rounding[step]))
        work.excess += work.shortfall(counted[1])
        alpha[stalled] = pull[stalled] = np.maximum(moments[1], TINY)
        kappa[stalled] = 0.0
        return stalled


MOMENTS = 4
_FACTORS_SHARE = 0.1  # how much an error of a factor itself counts, beside one of an output


def half_nu(model: LiftedHeston) -> float:
    """ν/2 as a unit, which can't be zero."""
    return max(model.vol_of_vol / 2, 1e-30)


def moment_recursion(
    model: LiftedHeston, grid: Grid, vix_squared: Floats
) -> tuple[StateSpaceModel, Reduction]:
    starts = grid.times
    full = StateSpaceModel.build(
        grid.lengths, lambda length, steps: _stage(model, length, starts[steps])
    )
    moments_only = [replace(stage, read=stage.read[:MOMENTS]) for stage in full.stages]
    reduction = Reduction.of(replace(full, stages=moments_only), [vix_squared])
    return replace(full, stages=[_compress(stage, reduction) for stage in full.stages]), reduction


def _stage(model: LiftedHeston, length: float, starts: Floats) -> StepMatrices:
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


def _compress(stage: StepMatrices, reduction: Reduction) -> StepMatrices:
    """The stage with the fewest outputs and inputs that later steps can't tell from it.

    The last moments can double as coordinates, since they are nearly sums of the d_k κ_k.
    """
    maps, feed = np.hstack([stage.read, stage.offsets.T]), stage.feed[:, :-1]
    samples = np.hstack([stage.read @ reduction.reachable, stage.offsets.T])
    samples *= _balance(feed @ samples[MOMENTS:], reduction.reachable.shape[1])
    effect = square_root(np.vstack([reduction.observable.T @ feed, _FACTORS_SHARE * feed]))

    def reusing(first: int) -> StepMatrices:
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


def _assemble(outputs: Floats, decay: Floats, feed: Floats) -> StepMatrices:
    """`outputs` has a column for each factor, and then one for each step."""
    read, offsets = np.hsplit(outputs, [decay.size])
    return StepMatrices(read, offsets.T, decay, np.column_stack([feed, np.ones_like(decay)]))
