"""The constrained linear projection (C-LP) scheme of Zaugg and Grzelak (arXiv 2510.08805)."""

from dataclasses import replace

import numpy as np

from lhdist.arrays import Floats, Ints
from lhdist.model.grid import Grid
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import graded_rule, phi
from lhdist.schemes.base import ROUNDING, Scheme, Workspace, mode_coordinates
from lhdist.schemes.inverse_gaussian import Noise
from lhdist.schemes.reduction import TINY, TOLERANCE, Reduction, triangular_factor
from lhdist.schemes.state_space import StateSpaceModel, StepMatrices

MOMENTS = 4
"""The number of leading outputs that are conditional moments: m, α, κ and p, in scaled units."""

_FACTOR_WEIGHT = 0.1  # the weight of an error in a factor, relative to an error in an output


class CLP(Scheme):
    """Put X on the line α + βZ, with the best slope that keeps V from going negative.

    Given the state at time s, let α = E[X], νκ = E[XZ], m = E[V(s+h)] and κ_k = E[Z ∫y_k]. Let
    p = Σ c_k d_k κ_k / Σc, which measures the pull of mean reversion. With IG for the inverse
    Gaussian distribution, a step is

        β = νκ / min(α, p + mκ / (α Σc))
        X ~ IG(α, (α/β)²),    Z = (X - α) / β
        y_k <- e^(-d_k h) y_k + Z - d_k κ_k (X - α) / νκ

    E[X] is exact at any step. Other errors are of first order once h resolves the fastest factor,
    and small long before that. Choose this scheme to reproduce the paper.

    The first four outputs are m / (νΣc/2), α, κν/2 and p. The last few outputs are coordinates of
    the vector of all the d_k κ_k. The inputs are those coordinates times (X - α) / νκ, and then Z.
    """

    exact_means = ("integrated_variance", "vix_squared")
    always_stable = True
    reference_rank = 1

    def __init__(self, model: LiftedHeston, grid: Grid, vix_window: float) -> None:
        self._rho, self._m_unit = model.rho, _half_nu(model) * float(model.modes.weights.sum())
        h = grid.lengths[:, None]
        scales = np.full_like(h, 1 / self._m_unit), h, self._m_unit * h**2  # of m, α and κ
        self._rounding = -ROUNDING * np.stack(scales, axis=1)
        self.coordinates = mode_coordinates(model, vix_window)

        times = grid.times
        full = StateSpaceModel.build(
            grid.lengths, lambda length, steps: _step_matrices(model, length, times[steps])
        )
        moments = [replace(s, output_matrix=s.output_matrix[:MOMENTS]) for s in full.matrices]
        observed = [self.coordinates.vix_squared]  # V comes from `variance`, not from the state
        self.reduction = Reduction.of(replace(full, matrices=moments), observed)
        compressed = [_compress(step, self.reduction) for step in full.matrices]
        self.state_space = replace(full, matrices=compressed)

    def sample_increments(self, step: int, work: Workspace, rng: Noise) -> None:
        m, alpha, kappa, pull = work.state.compute_outputs(step)[:MOMENTS]
        divisor, half_beta = work.scratch, work.sampler.half_beta
        (degenerate,) = np.logical_or.reduce(work.state.outputs[:3] <= TINY).nonzero()
        if degenerate.size:
            self._handle_degenerate(step, work, degenerate)

        self._constrain(work, m, alpha, kappa, pull)
        # Read as unsigned integers, positive floats keep their order, and negative ones come last.
        bits = divisor.view(np.uint64)
        np.minimum(bits, alpha.view(np.uint64), out=bits)
        np.divide(kappa, divisor, half_beta)
        work.check_martingale(self._rho, alpha)

        work.sampler.sample(alpha, rng)
        work.z[degenerate] = 0.0

    def variance(self, work: Workspace) -> Floats:
        """Return V as a linear function of X, which is 0 at X = 0 where the constraint binds.

        This form is free of the cancellation that Σ c_k y_k suffers on a wide kernel.
        """
        m, alpha, kappa, pull = work.state.rows[:MOMENTS]
        variance = m * work.x / alpha
        (free,) = (m * kappa > (alpha * (1 + 1e-12) - pull) * alpha).nonzero()
        variance[free] = m[free] + 2 * work.z[free] * (1 - pull[free] / alpha[free])
        variance *= self._m_unit
        return variance

    def state_inputs(self, work: Workspace) -> Floats:
        inputs, divisor = work.state.inputs, work.scratch
        innovation = np.divide(work.z, divisor, divisor)  # (X - α) / νκ
        for row in work.state.rows[-len(inputs) : -1]:
            row *= innovation
        return inputs

    def _constrain(
        self, work: Workspace, m: Floats, alpha: Floats, kappa: Floats, pull: Floats
    ) -> None:
        """Put in `work.scratch` the largest divisor of νκ that the constraint allows for β."""
        divisor = np.multiply(m, kappa, work.scratch)
        divisor /= alpha
        divisor += pull

    def _handle_degenerate(self, step: int, work: Workspace, paths: Ints) -> None:
        """Give X = max(α, 0) and V = m to these paths, on which m, α or κ isn't positive."""
        _, alpha, kappa, pull = work.state.rows[:MOMENTS]
        moments = work.state.outputs[:3].take(paths, axis=1)
        counted = moments[:, : paths.searchsorted(work.counted)]
        work.count("degenerate_steps", np.logical_or.reduce(counted < self._rounding[step]))
        work.record_floor(counted[1])
        alpha[paths] = pull[paths] = np.maximum(moments[1], TINY)
        kappa[paths] = 0.0


def _half_nu(model: LiftedHeston) -> float:
    """Return ν/2, kept above zero so that it can serve as a unit."""
    return max(model.vol_of_vol / 2, 1e-30)


def _step_matrices(model: LiftedHeston, length: float, starts: Floats) -> StepMatrices:
    """Return, to full precision, the matrices of the steps of one length that begin at `starts`.

    Every output but m is a weighted integral of E[V(s+u)] over the step, and so is affine in y.
    """
    c, d = model.modes.weights, model.modes.rates
    loading, unit = model.vol_of_vol * c, _half_nu(model)

    def weights(lags: Floats) -> Floats:
        """Return the weights, at the lags h - u, of α, κν/2, p and then each d_k κ_k."""
        decayed = -np.expm1(-np.outer(d, lags))
        kappa = c @ phi(d[:, None], lags)
        return np.vstack([np.ones_like(lags), unit * kappa, c @ decayed / c.sum(), decayed])

    nodes, quadrature = graded_rule(length, d[-1])
    on_state = (weights(length - nodes) * quadrature) @ np.exp(-np.outer(nodes, d)) * loading
    rules = (model.variance_rule(start, length) for start in starts)
    at_nodes = weights(nodes)  # Only a step with a knot of the curve in it has other nodes.
    on_curve = np.column_stack(
        [(at_nodes if lags.size == nodes.size else weights(lags)) @ mass for lags, mass in rules]
    )
    integrals, decay = np.hstack([on_state, on_curve]), np.exp(-d * length)
    m = np.append(loading * decay, model.forward_variance(starts + length)) / (unit * c.sum())

    balanced = integrals[3:] * _column_scales(integrals[3:], d.size)
    basis, coordinates = _factorise(balanced, integrals[3:], 1e-14)
    return _assemble(np.vstack([m, integrals[:3], coordinates]), decay, -basis)


def _compress(step: StepMatrices, reduction: Reduction) -> StepMatrices:
    """Compress a step to the lowest rank that changes later outputs by less than `TOLERANCE`.

    The last moments are nearly sums of the d_k κ_k, so they can serve as coordinates too.
    """
    maps, inputs = np.hstack([step.output_matrix, step.offsets.T]), step.input_matrix[:, :-1]
    samples = np.hstack([step.output_matrix @ reduction.reachable, step.offsets.T])
    samples *= _column_scales(inputs @ samples[MOMENTS:], reduction.reachable.shape[1])
    effects = np.vstack([reduction.observable.T @ inputs, _FACTOR_WEIGHT * inputs])
    effect = triangular_factor(effects)

    least = np.inf
    for first in range(MOMENTS, -1, -1):
        # Regress the coordinates on the moments from `first` on, and add outputs for the residual.
        moments = samples[first:MOMENTS]
        if len(moments) >= least:
            break
        norms = np.maximum(np.linalg.norm(moments, axis=1, keepdims=True), TINY)
        slopes = samples[MOMENTS:] @ np.linalg.pinv(moments / norms, rtol=1e-5) / norms.T
        to_residual = np.hstack([-slopes, np.eye(len(slopes))])
        residual = to_residual @ samples[first:]
        _, coordinates = _factorise(effect @ residual, effect @ to_residual, TOLERANCE)
        if (cost := len(moments) + 2 * len(coordinates)) < least:  # in outputs and inputs
            least, best = cost, (first, slopes, residual, coordinates)

    first, slopes, residual, coordinates = best
    basis = residual @ (coordinates @ samples[first:]).T  # orthonormal on the samples
    outputs = np.vstack([maps[:MOMENTS], coordinates @ maps[first:]])
    return _assemble(outputs, step.decay, inputs @ np.hstack([slopes, basis]))


def _column_scales(columns: Floats, states: int) -> Floats:
    """Return scales that give a total norm of 1 to the first `states` columns, and to the rest."""
    norms = np.linalg.norm(columns, axis=0)
    of_states = np.full(states, np.linalg.norm(norms[:states]))
    of_offsets = norms[states:] * np.sqrt(norms.size - states)
    return 1 / np.maximum(np.append(of_states, of_offsets), TINY)


def _factorise(samples: Floats, matrix: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """Write `matrix` as basis @ coordinates, on the principal components of `samples`."""
    vectors, values, _ = np.linalg.svd(samples, full_matrices=False)
    vectors, values = vectors[:, values > tolerance], values[values > tolerance]
    return vectors * values, (vectors / values).T @ matrix


def _assemble(outputs: Floats, decay: Floats, inputs: Floats) -> StepMatrices:
    """Split `outputs` into its columns for the states and for the steps, and add the input Z."""
    output_matrix, offsets = outputs[:, : decay.size], outputs[:, decay.size :]
    input_matrix = np.column_stack([inputs, np.ones_like(decay)])
    return StepMatrices(output_matrix, offsets.T, decay, input_matrix)
