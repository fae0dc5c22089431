"""The integral I of `payoff_transforms`, along a given line Re z = a for each option.

It uses Filon's method on panels that double in width. On each panel, the integrand without its
linear phase is a short Legendre series, and ∫₋₁¹ P_n(x) e^(iωx) dx = 2 iⁿ j_n(ω) is exact. So
neither a far strike nor a transform that decays slowly needs more nodes.

Options with the same line and expiry form a group, which shares its panels. All the groups are
solved together, since a solve for many points costs little more than a solve for a few.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from lhdist.analytic.base import ValueWithError
from lhdist.analytic.collocation import Numbers
from lhdist.analytic.payoff_transforms import PayoffTransform
from lhdist.analytic.transforms import Transform, truncate
from lhdist.arrays import Bools, Floats, Ints

_DEGREES = np.arange(16)
_NODES, _WEIGHTS = legendre.leggauss(_DEGREES.size)
_TO_LEGENDRE = (legendre.legvander(_NODES, _DEGREES[-1]) * _WEIGHTS[:, None] * (_DEGREES + 0.5)).T
_MAX_DOUBLINGS = 52
_ROUGHNESS = 1e-9  # a panel is halved if its last terms pass this share of the integrand's mass
_PAIRS_AT_ONCE = 2048  # of a row and a panel; so few stay in the processor's cache
_MAX_PANELS = 200  # the most that halving may add to a group


class Panels(NamedTuple):
    """Intervals of Im z, each with its group, its centre and half of its width."""

    groups: Ints
    centres: Floats
    halves: Floats

    def halve(self, chosen: Bools) -> "Panels":
        """Return the two halves of each chosen panel."""
        groups, centres, halves = (each[chosen] for each in self)
        centres = np.append(centres - halves / 2, centres + halves / 2)
        return Panels(np.tile(groups, 2), centres, np.tile(halves / 2, 2))


class LineIntegrals:
    """Each row's integral along Re z = `lines`, where |e^L| is at most e^`peaks`."""

    def __init__(
        self, transform: Transform, payoff: PayoffTransform, lines: Floats, peaks: Floats
    ) -> None:
        keys = lines + 1j * transform.cumulant.expiries
        _, first, self._group_of = np.unique(keys, return_index=True, return_inverse=True)
        self._transform, self._payoff = transform.select(first), payoff
        self._lines, self._peaks = lines[first], peaks[first]
        self._scale = np.exp(peaks - lines * payoff.thresholds()) / np.pi

    def evaluate(self) -> ValueWithError:
        """Return I for each row.

        Its error is the sum of the neglected tail, the last terms of each panel's series, and the
        effect of the error in L.
        """
        panels, errors, masses = self._extent()
        values, panels_left = np.zeros(errors.size), np.full(self._lines.size, _MAX_PANELS)
        while panels.groups.size:
            rows, columns = np.nonzero(self._group_of[:, None] == panels.groups)
            parts, roughness, noise = self._integrate(panels, rows, columns)
            rough = np.bincount(columns, roughness > _ROUGHNESS * masses[rows] + noise) > 0
            np.subtract.at(panels_left, panels.groups[rough], 2)
            rough &= panels_left[panels.groups] >= 0
            done = ~rough[columns]
            np.add.at(values, rows[done], parts[done])
            np.add.at(errors, rows[done], (roughness + noise)[done])
            panels = panels.halve(rough)
        return ValueWithError(values, errors).scaled(self._scale)

    def _extent(self) -> tuple[Panels, Floats, Floats]:
        """Return the first panels, and each integrand's mass beyond them and within them."""
        lines, peaks, group_of = self._lines[:, None], self._peaks[:, None], self._group_of
        clearances = abs(lines - self._payoff.poles).min(axis=1)
        u = np.outer(clearances / 8, 2.0 ** np.arange(_MAX_DOUBLINGS))
        z = lines + 1j * u
        weights = u[group_of] * abs(self._payoff.kernel(z[group_of]))
        relative = np.zeros_like(u)
        np.maximum.at(relative, group_of, weights / weights[:, :1])
        logs, errors, last = truncate(self._transform, z, np.log(relative) - peaks)
        masses = weights[:, : logs.shape[1]] * np.exp(logs.real + errors - peaks)[group_of]

        kept, halves = np.arange(_MAX_DOUBLINGS) <= last[:, None], np.diff(u, prepend=0.0) / 2
        panels = Panels(np.nonzero(kept)[0], (u - halves)[kept], halves[kept])
        return panels, masses[np.arange(group_of.size), last[group_of]], masses.sum(axis=1)

    def _integrate(self, panels: Panels, rows: Ints, columns: Ints) -> Floats:
        """Integrate these rows over these panels, pair by pair.

        Returns the integrals, and their errors from the series and from L.
        """
        groups, centres, halves = panels
        z = self._lines[groups, None] + 1j * (centres[:, None] + halves[:, None] * _NODES)
        logs, errors = self._transform.select(groups)(z)
        phase_slopes = (logs[:, -1] - logs[:, 0]).imag / (_NODES[-1] - _NODES[0])
        exponents = logs - self._peaks[groups, None] - 1j * np.outer(phase_slopes, _NODES)

        factors, relative_errors = halves[:, None] * np.exp(exponents), np.expm1(errors)

        def integrate(rows: Ints, columns: Ints) -> Floats:
            payoff = self._payoff.select(rows)
            smooth = factors[columns] * payoff.kernel(z[columns])
            series, k = _TO_LEGENDRE @ smooth.T, payoff.thresholds()
            centred = _filon(series, phase_slopes[columns] - k * halves[columns])
            noise = (abs(smooth) * relative_errors[columns]) @ _WEIGHTS
            roughness = 2 * abs(series[-2:]).sum(axis=0)
            return np.array([(np.exp(-1j * k * centres[columns]) * centred).real, roughness, noise])

        batches = np.array_split(np.array([rows, columns]), 1 + rows.size // _PAIRS_AT_ONCE, axis=1)
        return np.hstack([integrate(*batch) for batch in batches])


def _filon(series: Numbers, frequencies: Floats) -> Numbers:
    """Return ∫₋₁¹ Σ series[n] P_n(x) e^(iωx) dx, which is 2 Σ series[n] iⁿ j_n(ω).

    The Bessel functions come from their recurrence, which is stable downwards.
    """
    omega = np.maximum(abs(frequencies), 1e-15)  # j_16 would underflow at a much smaller ω
    above, bessel = (spherical_jn(n, omega) for n in (len(series), len(series) - 1))
    total, turn = np.zeros_like(series[0]), np.where(frequencies < 0, -1j, 1j)
    for n in reversed(range(len(series))):
        total = total * turn + series[n] * bessel
        above, bessel = bessel, (2 * n + 1) / omega * bessel - above
    return 2 * total
