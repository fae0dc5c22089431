"""The default scheme: constrained linear projection (C-LP) with a relaxed constraint."""

from typing import ClassVar

import numpy as np

from lhdist.arrays import Floats
from lhdist.schemes.base import Workspace
from lhdist.schemes.clp import CLP, MOMENTS
from lhdist.schemes.inverse_gaussian import InverseGaussian, Inversion, TwoRoots

RELAXATION = 2.0
"""The constant q of `RelaxedCLP`. A larger value keeps the step closer to the paper's."""


class RelaxedCLP(CLP):
    """C-LP that keeps V from going negative only down to a low value of X, not down to X = 0.

    The paper's constraint raises the slope on every step, although on most steps X never comes
    near 0, and that overstates the variance of X. With β_c for the paper's constrained slope, this
    scheme asks for V(s+h) ≥ 0 where X ≥ x0 α:

        x0 = α / (q β_c)²
        β = νκ / min(α, p + mκ / (α Σc (1 - x0)⁺))

    Near zero variance x0 tends to 0, and the step is the paper's. Far from it, the step is the
    plain projection. V can end a step below 0: the state is then left as it is, and only the
    stored V is floored. The symbols are those of `CLP`. The relaxation is not in the paper.
    """

    sampler: ClassVar[type[InverseGaussian]] = Inversion
    reference_rank = 0
    longest_auto_step = np.inf

    @np.errstate(divide="ignore", over="ignore")  # an infinite bound is no constraint
    def _constrain(
        self, work: Workspace, m: Floats, alpha: Floats, kappa: Floats, pull: Floats
    ) -> None:
        """Put the relaxed divisor in `work.scratch`, and that divisor less p in `work.spare`."""
        unit = (2 * RELAXATION) ** 2
        margin = np.multiply(m, kappa, work.spare)
        margin /= alpha
        share = np.add(margin, pull, work.scratch)
        share /= kappa  # 2 / β_c
        share *= share
        share *= alpha
        np.subtract(unit, share, share)  # now (1 - x0) times the unit
        np.maximum(share, work.tiny, out=share)
        margin /= share
        margin *= unit
        np.add(margin, pull, work.scratch)

    def variance(self, work: Workspace) -> Floats:
        """Return V = m + νΣc Z (1 - p / divisor), taking the difference without cancellation."""
        m, alpha, _, pull = work.state.rows[:MOMENTS]
        divisor = work.scratch
        variance = np.where(divisor < alpha, work.spare, alpha - pull)
        variance /= divisor
        variance *= work.z
        variance += variance
        variance += m
        variance *= self._m_unit
        return variance


class TwoRootRelaxedCLP(RelaxedCLP):
    """The same law, with the draws that continue a store of a `SAMPLING_VERSION` below 3."""

    sampler = TwoRoots
