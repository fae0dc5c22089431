"""The integral I of `payoffs` along one line, for many strikes at once.

The line is cut into panels that double in width. On each, the integrand without its linear phase
is a short Legendre series, and ∫₋₁¹ P_n(x) e^(iωx) dx = 2 iⁿ j_n(ω) is exact. So neither a far
strike nor a transform that decays slowly needs more nodes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from lhdist.analytic.estimate import Estimate
from lhdist.analytic.payoffs import Payoff
from lhdist.analytic.transforms import Transform
from lhdist.analytic.truncation import truncate
from lhdist.arrays import Floats

_DEGREES = np.arange(16)
_NODES, _WEIGHTS = legendre.leggauss(_DEGREES.size)
_TO_LEGENDRE = legendre.legvander(_NODES, _DEGREES[-1]) * _WEIGHTS[:, None] * (_DEGREES + 0.5)
_OCTAVES = 52
_ROUGHNESS = 1e-9  # of the integrand's mass; a panel whose series ends above this is halved
_MAX_PANELS = 200


@dataclass(frozen=True, eq=False)
class Line:
    """The line Re z = `a`, on which |e^L| is at most e^`peak`."""

    transform: Transform
    payoff: Payoff
    strikes: Floats
    a: float
    peak: float

    def integrate(self) -> Estimate:
        """I for each strike. Its error adds up the tail, the series' ends and the error of L."""
        edges, errors, mass = self._extent()
        values = np.zeros(self.strikes.size)
        halves = np.diff(edges) / 2
        centres, spare = edges[:-1] + halves, _MAX_PANELS
        while centres.size:
            parts, roughness, noise = self._panels(centres, halves)
            rough = np.any(roughness > _ROUGHNESS * mass[:, None] + noise, axis=0)
            spare -= 2 * int(rough.sum())
            rough &= spare >= 0
            values += parts[:, ~rough].sum(axis=1)
            errors += (roughness + noise)[:, ~rough].sum(axis=1)
            centres = np.append(*(centres[rough] + np.outer([-0.5, 0.5], halves[rough])))
            halves = np.tile(halves[rough] / 2, 2)
        scale = np.exp(self.peak - self.a * self.payoff.threshold(self.strikes)) / np.pi
        return Estimate(values, errors).scaled(scale)

    def _extent(self) -> tuple[Floats, Floats, Floats]:
        """The panels' edges, and for each strike the mass of the integrand beyond and within."""
        clearance = min(abs(self.a - pole) for pole in self.payoff.poles)
        u = clearance / 4 * 2.0 ** np.arange(_OCTAVES)
        z = self.a + 1j * u
        weights = u * abs(self.payoff.kernel(z, self.strikes[:, None]))
        relative = (weights / weights[:, :1]).max(axis=0)
        logs, errors = truncate(self.transform, z, np.log(relative) - self.peak)
        masses = weights[:, : logs.size] * np.exp(logs.real + errors - self.peak)
        return np.append(0.0, u[: logs.size]), masses[:, -1].copy(), masses.sum(axis=1)

    def _panels(self, centres: Floats, halves: Floats) -> tuple[Floats, Floats, Floats]:
        """As [strike, panel]: the integral, the end of its series, and what L's error adds."""
        z = self.a + 1j * (centres[:, None] + halves[:, None] * _NODES)
        logs, errors = self.transform(z)
        turn = (logs[:, -1] - logs[:, 0]).imag / (_NODES[-1] - _NODES[0])
        smooth = halves[:, None] * np.exp(logs - self.peak - 1j * np.outer(turn, _NODES))
        smooth = smooth * self.payoff.kernel(z, self.strikes[:, None, None])
        series = smooth @ _TO_LEGENDRE
        k = self.payoff.threshold(self.strikes)[:, None]
        waves = 2 * 1j**_DEGREES * spherical_jn(_DEGREES, (turn - k * halves)[..., None])
        integrals = (np.exp(-1j * k * centres) * (series * waves).sum(axis=-1)).real
        roughness = 2 * abs(series[..., -2:]).sum(axis=-1)
        return integrals, roughness, (abs(smooth) * np.expm1(errors)) @ _WEIGHTS
