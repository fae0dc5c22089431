"""The bias and the error bound of each price, and how they compare with the job's tolerance.

A row that has an exact price is compared with it. Any other row is also priced on a grid with a
quarter of the steps, from draws of its own. If four times the steps multiply a bias by r, the
*contraction*, then the bias on the job's grid is r / (1 - r) times the gap between the two prices.

Early exercise has errors that no grid and no number of paths removes. They are bounded once the run
is over, and a row that they take past its tolerance is `UNCOVERED`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from lhdist.arrays import Bools, Floats
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.exact_values import ExactValues
from lhdist.engine.exercise_bounds import exercise_bounds
from lhdist.engine.labels import name_row, name_rows
from lhdist.engine.results import MONEY, column, price_table, vols_with_errors
from lhdist.job.spec import Job

MET, MISSED, UNCOVERED = "met", "missed", "uncovered"

MAX_BIAS_SHARE = 0.75
"""A grid is too coarse if a bias clearly takes more than this share of the tolerance."""

_TWO_SIDED, _ONE_SIDED = 1.96, 1.645  # The normal quantiles of 95% confidence.


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of each row, either in price or in implied vol.

    `noise` is the part of the `bound` that more paths would remove.
    """

    bias: Floats
    bias_stderr: Floats
    noise: Floats
    bound: Floats

    @classmethod
    def from_exact(cls, error: Floats, stderr: Floats, numerical_error: Floats) -> "Errors":
        """The error is known here. Its bound is still never below the confidence interval."""
        noise = _TWO_SIDED * stderr
        return cls(error, stderr, noise, np.maximum(abs(error) + numerical_error, noise))

    @classmethod
    def from_coarse(cls, gap: Floats, stderr: Floats, coarse_stderr: Floats, r: float) -> "Errors":
        """The `gap` is the coarse price less the fine one.

        The noise is that of the extrapolated price. A true bias has one sign, so only one tail of
        that noise can take the error past its bound.
        """
        weight = r / (1 - r)
        noise = _ONE_SIDED * np.hypot((1 + weight) * stderr, weight * coarse_stderr)
        bias = weight * gap
        return cls(bias, weight * np.hypot(stderr, coarse_stderr), noise, abs(bias) + noise)

    def __truediv__(self, scale: Floats) -> "Errors":
        return Errors(*(values / scale for values in vars(self).values()))

    def where(self, chosen: Bools, other: "Errors") -> "Errors":
        """Return these errors in the chosen rows, and the `other` ones elsewhere."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Errors(*(np.where(chosen, own, theirs) for own, theirs in pairs))


class Assessment:
    """The errors of a run so far, against the tolerances of its job."""

    @np.errstate(divide="ignore", invalid="ignore")
    def __init__(self, job: Job, totals: Accumulator, exact: ExactValues) -> None:
        self.paths, self._totals = totals.paths, totals
        book, estimate = totals.plan.book, totals.price_estimate()
        rows = slice(len(book.instruments))
        price, (vol, vol_stderr) = estimate.value[rows], vols_with_errors(book, estimate)
        stderr = np.where(estimate.effective_paths[rows] == 0, np.nan, estimate.stderr[rows])
        slope, is_exact = stderr / vol_stderr, np.isfinite(exact.prices)
        compared = _against_coarse_grid(job, totals, price, stderr)
        in_price = Errors.from_exact(price - exact.prices, stderr, exact.errors)
        in_vol = Errors.from_exact(
            vol - exact.vols, vol_stderr, np.nan_to_num(exact.errors / slope)
        )
        self._is_exact, self._in_price = is_exact, in_price.where(is_exact, compared)
        self._in_vol = in_vol.where(is_exact, compared / slope)

        tolerance, vol_tolerance = job.simulation.tolerance, job.simulation.vol_tolerance
        has_vol = np.isfinite(vol + vol_stderr + np.where(is_exact, exact.vols, 0.0))
        self._by_vol = has_vol & (vol_tolerance is not None)
        self._sizes = np.abs([each.quantity for each in book.instruments]).clip(1e-100)
        by_value = (job.simulation.value_tolerance or np.nan) / self._sizes
        others = np.where(self._by_vol, vol_tolerance or np.nan, tolerance or np.nan)
        stricter = by_value < others * np.where(self._by_vol, slope, 1.0)
        self._by_value = np.isfinite(by_value) & (stricter | np.isnan(others))
        self._by_vol &= ~self._by_value
        self._tolerances = np.where(self._by_value, by_value, others)
        self.relative = self._in_vol.where(self._by_vol, self._in_price) / self._tolerances
        self.covered = np.isfinite(self._tolerances)
        heavy_tailed = book.heavy_tailed()
        self.rare, self.flagged = (
            estimate.rare[rows] & ~heavy_tailed,
            estimate.rare[rows] | heavy_tailed,
        )
        self._simulation_met = (self.relative.bound <= 1) & ~self.flagged
        self.unmet = self.covered & ~self._simulation_met & ~self.flagged

    @cached_property
    def prices(self) -> xr.Dataset:
        """The table of prices. Most assessments never need it."""
        return price_table(self._totals.plan.book, self._totals.estimates())

    @cached_property
    def _price_bound(self) -> Floats:
        """The bound on each price's error, with that of early exercise."""
        errors = self._in_price
        below, above = exercise_bounds(self._totals.plan, self.prices["price"].data)
        return np.maximum(errors.bound + above, below + abs(errors.bias))

    def _approximated(self) -> Bools:
        """Return the rows that would meet their tolerance but for early exercise."""
        return self._simulation_met & ~self._by_vol & ~(self._price_bound <= self._tolerances)

    def refinement(self) -> int:
        """Return the factor by which the grid must be refined: 1 if more paths are enough.

        A grid is too coarse if a bias clearly takes most of the tolerance, or if a row misses it
        although its noise takes under half.
        """
        errors, bias = self.relative, abs(self.relative.bias)
        biased = self.unmet & (
            (bias - 3 * errors.bias_stderr > MAX_BIAS_SHARE) | (errors.noise < 0.5)
        )
        return 1 if not biased.any() else 2 if bias[biased].max() < 2 else 4

    def clear_bias(self, stderrs: float = 2) -> Floats:
        """Return each row's bias beyond so many standard errors, as a share of its tolerance."""
        clear = np.fmax(abs(self.relative.bias) - stderrs * self.relative.bias_stderr, 0.0)
        return np.where(self.flagged, 0.0, clear)

    def noise(self) -> Floats:
        """Return the part of each row's bound that is noise, as a share of its tolerance."""
        return np.where(self.flagged, 0.0, np.nan_to_num(self.relative.noise))

    def costliest(self) -> tuple[int, int]:
        """Return the row that needs the most paths, and about how many it needs."""
        errors = self.relative
        # The noise of an estimated bias adds to its bound, but that of a known error doesn't.
        wanted = errors.noise + np.where(self._is_exact, 0.0, errors.bias_stderr / 2)
        shares = np.fmax(wanted / (1 - np.minimum(self.clear_bias(4), 0.5)), 0.0)
        shares[self.flagged] = 0.0
        row = int(shares.argmax())
        return row, math.ceil(self.paths * min(shares[row], 1e15) ** 2)

    def describe(self, row: int, share: float = 1.0) -> str:
        """Return a multiple of a row's tolerance in words, such as "0.02 vol points"."""
        size = self._tolerances[row] * (self._sizes[row] if self._by_value[row] else 1.0)
        size = float(f"{share * size:.2g}") if share != 1 else size
        if self._by_value[row]:
            return f"{size:g} in value"
        return f"{100 * size:g} vol points" if self._by_vol[row] else f"{size:g} in price"

    def table(self) -> xr.Dataset:
        """Return the prices, with their biases, error bounds and statuses."""
        cases = [self._approximated(), self._simulation_met, self.covered | self.flagged]
        status = np.select(cases, [UNCOVERED, MET, MISSED], UNCOVERED)
        price, vol, per_year = self._in_price, self._in_vol, "1/√year"
        return self.prices.assign(
            bias=column(price.bias, "estimated bias of the price", MONEY),
            error_bound=column(self._price_bound, "95% bound on bias and noise together", MONEY),
            implied_vol_bias=column(vol.bias, "estimated bias of the vol", per_year),
            implied_vol_error_bound=column(vol.bound, "95% bound on the vol's error", per_year),
            tolerance_status=column(status.astype(object), "whether the tolerance is met"),
        )

    def warnings(self) -> list[str]:
        """Return warnings of rows that miss their tolerance, have none, or are approximated."""
        found = []
        if self.unmet.any():
            row = int(np.where(self.unmet, np.nan_to_num(self.relative.bound), -1).argmax())
            remedy = f"Raise simulation.paths to about {self.costliest()[1]:,}, or leave it out."
            if self.refinement() > 1:
                remedy = "The grid is too coarse: name another store, or pass --overwrite."
            bound, wanted = self.describe(row, self.relative.bound[row]), self.describe(row)
            found.append(
                f"{self.unmet.sum():,} of {self.unmet.size:,} prices miss their tolerance after "
                f"{self.paths:,} paths. The worst ({name_row(self.prices, row)}) is within "
                f"{bound}, not {wanted}. {remedy}"
            )
        if (uncovered := ~self.covered & ~self.flagged).any():
            found.append(
                f"{name_rows(self.prices, uncovered)} have no implied vol, so they are uncovered "
                "by simulation.vol_tolerance. Give simulation.tolerance too, in units of price."
            )
        if (loose := self._approximated()).any():
            largest = self._price_bound[loose].max()
            proof = f"only to {largest:.2g} in price" if np.isfinite(largest) else "to no bound"
            found.append(
                f"{name_rows(self.prices, loose)} are uncovered by simulation.tolerance. Their "
                f"noise and step bias meet it, but their early exercise is proven {proof}, and "
                "more paths don't change that. Use each row's error_bound, or check the price "
                "with another method."
            )
        return found


def _against_coarse_grid(job: Job, totals: Accumulator, price: Floats, stderr: Floats) -> Errors:
    """Return the errors of the rows that are also priced on the coarse grid, and NaN elsewhere."""
    coarse, coarse_stderr = np.full((2, price.size), np.nan)
    choice, plan = job.tolerance_choice, totals.plan.coarse
    if choice and plan and totals.coarse_sums.size:
        rows, estimate = choice["compared_rows"], plan.book.estimate(totals.coarse_sums)["price"]
        coarse[rows], coarse_stderr[rows] = (
            estimate.value[: len(rows)],
            estimate.stderr[: len(rows)],
        )
    contraction = choice["contraction"] if choice else 0.5
    return Errors.from_coarse(coarse - price, stderr, coarse_stderr, contraction)
