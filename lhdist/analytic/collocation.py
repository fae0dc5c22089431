"""One step of Radau collocation for the Riccati equations ψ_k' = -d_k ψ_k + F(Σ c_j ψ_j).

Within a step, the forcing F is the polynomial through its values at a few nodes. The exponentials
are integrated against it in closed form, so no rate is too fast for a step. Many equations are
solved at once, one to a column.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import ive

from lhdist.arrays import Floats, Ints
from lhdist.model.jumps import Jumps
from lhdist.model.kernel import Modes

Numbers = NDArray[Any]
"""Real or complex. A real equation stays real, since a complex solution could skip an explosion."""

_ROUNDS, _ITERATIONS = 10, 4  # equations that have converged drop out after each round
_ITERATIONS_FROM_EULER = 6  # in the first round, since this guess is rough
_CONVERGED = 1e-13  # the last change in p, as a share of p
_MAX_GROWTH = 2.0  # if log p grows by more in one step, the step may have skipped an explosion


class Equation(NamedTuple):
    """F(p) = constant + linear·p + curvature·p²/2 + C(p + shift), for each equation.

    C is the cumulant of the `jumps`, if there are any.
    """

    constant: Numbers
    linear: Numbers
    curvature: float
    jumps: Jumps | None = None
    shift: Any = 0.0


@dataclass(frozen=True, eq=False)
class Step:
    """The linear maps of a step, for a column ψ over the modes and a column f of F at the nodes.

    At the nodes, p = Σ c_k ψ_k is `memory @ ψ + coupling @ f`. At the end of the step, ψ is
    `decay * ψ + gain @ f`. The other fields are the coupling's row sums, inverse and eigensystem.
    """

    memory: Floats
    coupling: Floats
    response: Floats
    decay: Floats
    gain: Floats
    uncoupling: Floats
    eigenvalues: Numbers
    from_eigenbasis: Numbers
    to_eigenbasis: Numbers

    def advance(
        self, equation: Equation, psi: Numbers, guess: Numbers | None = None
    ) -> tuple[Numbers, Numbers]:
        """Return F at the nodes, and ψ at the end. A column is NaN if its solution explodes.

        A `guess` is F from the same step with another number of nodes.
        """
        constant, linear, curvature, jumps, shift = equation
        past = _times(self.memory, psi)
        # p is `past` plus a change, and F is a quadratic in that change too.
        slope = linear + curvature * past
        constant = constant + (linear + slope) * past * 0.5
        shifted = Equation(constant, slope, curvature, jumps, past + shift if jumps else 0.0)
        if guess is None:
            change = _implicit_euler(shifted, self.response)
        else:
            change = _times(self.coupling @ _interpolation(len(guess), len(past)), guess)
        first_round = _ITERATIONS_FROM_EULER if guess is None else _ITERATIONS
        change = self._iterate(shifted, change, abs(past[-1]), first_round)
        if jumps:
            slope = slope + jumps.tangent(shifted.shift + change)[1]
        growth = (slope.real + curvature * change.real).max(axis=0) * self.response[-1]
        change[:, growth > _MAX_GROWTH] = np.nan
        forcing = _times(self.uncoupling, change)
        return forcing, _times(self.gain, forcing) + self.decay * psi

    def _iterate(self, equation: Equation, x: Numbers, size: Floats, iterations: int) -> Numbers:
        """Solve x = coupling @ F(x) from the guess `x`, to a small share of |x| + `size`.

        This is the simplified Newton method: F' is taken to be the same at every node, so the
        Jacobian is diagonal in the coupling's eigenbasis, and no linear system need be solved.
        The first round has so many `iterations`.
        """
        constant, linear, curvature, jumps, shift = equation
        solution, middle, is_real = np.full_like(x, np.nan), len(x) // 2, np.isrealobj(x)
        half_curvature = np.array(curvature / 2, x.dtype)
        columns: Ints = np.arange(x.shape[1])
        for _ in range(_ROUNDS):
            slope = linear[middle] + curvature * x[middle]
            if jumps:
                slope += jumps.tangent(x[middle] + shift[middle])[1]
            gains = np.reciprocal(1 - self.eigenvalues * slope)
            for _ in range(iterations):
                forcing = half_curvature * x
                forcing += linear
                forcing *= x
                forcing += constant
                if jumps:
                    forcing += jumps.cumulant(x + shift)
                residual = _times(self.coupling, forcing) - x
                move = self.from_eigenbasis.dot(gains * self.to_eigenbasis.dot(residual))
                x += move.real if is_real else move
            excess = abs(move).max(axis=0) - _CONVERGED * (abs(x).max(axis=0) + size)
            solution[:, columns] = np.where(excess <= 0, x, np.nan)
            if not (left := np.flatnonzero(excess > 0)).size:
                break
            columns, size, iterations = columns[left], size[left], _ITERATIONS
            x, constant, linear = (each.take(left, axis=1) for each in (x, constant, linear))
            shift = shift.take(left, axis=1) if jumps else shift
        return solution


def _times(matrix: Floats, columns: Numbers) -> Numbers:
    """Return `matrix @ columns` in real arithmetic, which is faster if the columns are complex."""
    return matrix.dot(np.ascontiguousarray(columns).view(float)).view(columns.dtype)


def _implicit_euler(equation: Equation, response: Floats) -> Numbers:
    """Return the stable root of x = response·F(x) at each node, with C replaced by a tangent."""
    constant, linear = equation.constant, equation.linear
    if equation.jumps:
        value, slope = equation.jumps.tangent(equation.shift)
        constant, linear = constant + value, linear + slope
    b, c = 1 - response * linear, response * constant
    discriminant = b * b - 2 * equation.curvature * response * c
    if np.isrealobj(discriminant):
        discriminant = np.maximum(discriminant, 0.0)
    return 2 * c / (b + np.sqrt(discriminant))


@lru_cache(maxsize=1024)
def collocation_step(modes: Modes, length: float, stages: int) -> Step:
    """Build the linear maps of a step of this length, with `stages` nodes."""
    nodes = _radau_nodes(stages)
    exponents = np.outer(length * nodes, modes.rates)
    gains = length * nodes[:, None, None] * (_decay_moments(exponents, stages) @ _series(stages))
    decays, coupling = np.exp(-exponents), modes.weights @ gains
    eigenvalues, eigenvectors = np.linalg.eig(coupling)
    return Step(
        memory=decays * modes.weights,
        coupling=coupling,
        response=coupling.sum(axis=1, keepdims=True),
        decay=decays[-1][:, None],
        gain=gains[-1],
        uncoupling=np.linalg.inv(coupling).astype(float),
        eigenvalues=eigenvalues[:, None],
        from_eigenbasis=eigenvectors,
        to_eigenbasis=np.linalg.inv(eigenvectors),
    )


@cache
def _series(stages: int) -> Floats:
    """Return each basis polynomial as a Legendre series on [0, node]: [node, degree, basis]."""
    nodes = _radau_nodes(stages)
    return to_legendre(stages) @ _lagrange_basis(np.outer(nodes, nodes), stages)


@cache
def _interpolation(stages: int, new_stages: int) -> Floats:
    """Return the matrix that takes a polynomial's values from one set of nodes to another."""
    return _lagrange_basis(_radau_nodes(new_stages), stages)


@cache
def _radau_nodes(stages: int) -> Floats:
    """Return nodes in (0, 1]. The last is 1, which damps the modes that a step can't resolve."""
    roots = legendre.legroots([0] * (stages - 1) + [-1, 1]).real
    return np.append((roots[:-1] + 1) / 2, 1.0)


def _lagrange_basis(points: Floats, stages: int) -> Floats:
    """Evaluate the polynomials that are 1 at one node and 0 at the others, on a new last axis."""
    return legendre.legvander(2 * points - 1, stages - 1) @ to_legendre(stages)


@cache
def to_legendre(stages: int) -> Floats:
    """Return the matrix that maps values at the nodes to Legendre coefficients."""
    values = legendre.legvander(2 * _radau_nodes(stages) - 1, stages - 1)
    return np.linalg.inv(values).astype(float)


def _decay_moments(exponents: Floats, count: int) -> Floats:
    """Return ∫₀¹ e^(-x(1-u)) P_n(2u - 1) du = √(π/x) e^(-x/2) I_(n+1/2)(x/2), for n < `count`."""
    degree = np.arange(count)
    x = np.maximum(exponents, 1e-20)[..., None]
    bessel = np.sqrt(np.pi / x) * ive(degree + 0.5, np.minimum(x, 1e9) / 2)
    return np.where(x < 1e9, bessel, (1 - degree * (degree + 1) / x) / x)
