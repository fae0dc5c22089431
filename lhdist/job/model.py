"""The [model] table of a job."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from lhdist.errors import InputError
from lhdist.job.curves import VARIANCE, VARIANCE_CURVE, Quotes, read_curve
from lhdist.job.fitted import Fitted, parse_fitted
from lhdist.job.section import OnResume, Section, read_by, read_in_context
from lhdist.limits import MAX_FACTORS, MAX_SPEED
from lhdist.model.feasibility import repair_curve
from lhdist.model.heston import LiftedHeston
from lhdist.model.kernel import Kernel, fractional_kernel
from lhdist.model.variance import QuotedVariance
from lhdist.parsing.context import ParseContext
from lhdist.parsing.values import Range, number_in, parse_flag, parse_list

_HURST = Range(0, 0.5, above=True, hint="0.5 is classical Heston")
_WEIGHT, _SPEED = Range(0, MAX_SPEED, above=True), Range(0, MAX_SPEED)


def _variance_curve(value: Any, context: ParseContext) -> Quotes:
    return read_curve(value, VARIANCE_CURVE, "model.forward_variance", context)


def _true_or_none(value: Any) -> bool | None:
    """Parse a flag, with None for false, so that it matches a store that lacks the key."""
    return (value is not None and parse_flag(value)) or None


class ModelSpec(Section):
    """The model's parameters as the job gives them. A key that the job leaves out is None."""

    v0: Annotated[float | None, read_by(VARIANCE.number)] = None
    theta: Annotated[float | None, read_by(VARIANCE.number)] = None
    mean_reversion: Annotated[float, read_by(Range(0, 10_000).number)]
    vol_of_vol: Annotated[float, read_by(Range(0, 100).number)]
    rho: Annotated[float, read_by(Range(-1, 1).number)]
    hurst: Annotated[float | None, read_by(_HURST.number)] = None
    factors: Annotated[int | None, read_by(Range(1, MAX_FACTORS).whole)] = None
    ratio: Annotated[float | None, read_by(Range(1, above=True).number)] = None
    weights: Annotated[tuple[float, ...] | None, read_by(parse_list, _WEIGHT.number)] = None
    speeds: Annotated[tuple[float, ...] | None, read_by(parse_list, _SPEED.number)] = None
    forward_variance: Annotated[Quotes | None, read_in_context(_variance_curve)] = None
    repair_curve: Annotated[bool | None, read_by(_true_or_none)] = None
    fitted: Annotated[Fitted | None, read_by(parse_fitted), OnResume.IGNORED] = None

    @classmethod
    def key_errors(cls, given: Mapping[str, Any]) -> dict[str, str]:
        level = "give either v0 and theta, or forward_variance"
        kernel = "give either hurst and factors, or weights and speeds"
        needed: dict[str, str] = {}
        unused: dict[str, str] = {}
        (unused if "forward_variance" in given else needed).update(v0=level, theta=level)
        if "weights" in given or "speeds" in given:
            needed.update(weights=kernel, speeds=kernel)
            unused.update(hurst=kernel, factors=kernel, ratio=kernel)
        elif "hurst" not in given:
            needed.update(hurst=kernel)
        elif number_in(str(given["hurst"])) != 0.5:
            needed.update(factors="give a number such as 20, unless hurst is 0.5")
        return {
            **{key: f"this is missing; {fix}" for key, fix in needed.items() if key not in given},
            **{key: f"this would be unused; {fix}" for key, fix in unused.items() if key in given},
        }

    @model_validator(mode="after")
    def _check_kernel(self) -> Self:
        if self.weights and self.speeds:
            if not len(self.weights) == len(self.speeds) <= MAX_FACTORS:
                raise InputError(
                    f"there are {len(self.weights):,} weights and {len(self.speeds):,} speeds; "
                    f"give as many of each, and at most {MAX_FACTORS:,}"
                )
        elif self.hurst and self.factors and not self._fastest_speed() <= MAX_SPEED:
            raise InputError(
                f"ratio = {self.ratio} with factors = {self.factors} gives speeds past the limit "
                f"of {MAX_SPEED:g}; lower ratio or factors"
            )
        return self

    def resolved(self) -> dict[str, Any]:
        return {key: value for key, value in super().resolved().items() if value or key != "fitted"}

    def build(self) -> LiftedHeston:
        """Return the model, with its curve repaired if the job asks for that."""
        return _built(self)

    def repaired(self) -> Self:
        """Return these settings with any repair that they ask for applied to the curve."""
        quotes = self.forward_variance
        if not (self.repair_curve and quotes):
            return self
        model = self.build_as_quoted()
        curve = repair_curve(model, quotes.times if quotes.column == "vol" else ())
        if curve is not model.forward_variance:
            levels = curve(curve.knots).tolist()
            quotes = Quotes("forward_variance", tuple(curve.knots.tolist()), tuple(levels))
        return self.model_copy(update={"forward_variance": quotes, "repair_curve": None})

    def build_as_quoted(self) -> LiftedHeston:
        """Return the model with its curve as it was given."""
        return LiftedHeston.build(
            self._kernel(),
            mean_reversion=self.mean_reversion,
            vol_of_vol=self.vol_of_vol,
            rho=self.rho,
            v0=self.v0 or 0.0,
            theta=self.theta or 0.0,
            forward_variance=self._curve(),
        )

    def with_vols_shifted(self, shift: float) -> Self:
        """Return these settings with `shift` added to √v0 and √theta, or to the curve's vols.

        A shift down is refused if it would make a vol negative or make total variance fall.
        """
        quotes = self.forward_variance
        if quotes is None:
            v0, theta = _shifted_variances((self.v0 or 0.0, self.theta or 0.0), shift)
            return self.model_copy(update={"v0": v0, "theta": theta})
        if quotes.column == "forward_variance":
            values = _shifted_variances(quotes.values, shift)
        else:
            values = tuple(vol + shift for vol in quotes.values)
            if (np.diff(values * np.sqrt(quotes.times), prepend=0.0) <= 0).any():
                raise InputError(f"vols shifted by {shift:g} make total variance fall; shift up")
        return self.model_copy(update={"forward_variance": replace(quotes, values=values)})

    def _kernel(self) -> Kernel:
        if self.hurst is None:
            return Kernel(np.array(self.weights), np.array(self.speeds))
        return fractional_kernel(self.hurst, self.factors or 1, self.ratio)

    def _fastest_speed(self) -> float:
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return float(self._kernel().speeds.max())
        except OverflowError:
            return math.inf

    def _curve(self) -> QuotedVariance | None:
        quotes = self.forward_variance
        if quotes is None:
            return None
        if quotes.column == "vol":
            return QuotedVariance.from_swap_vols(quotes.times, quotes.values)
        return QuotedVariance.from_forward_variances(quotes.times, quotes.values)


def _shifted_variances(variances: tuple[float, ...], shift: float) -> tuple[float, ...]:
    vols = [math.sqrt(variance) + shift for variance in variances]
    if min(vols) < 0:
        raise InputError(f"a shift of {shift:g} makes a vol negative; shift up")
    return tuple(vol**2 for vol in vols)


@lru_cache(maxsize=4)  # A run asks for its model at every stage.
def _built(spec: ModelSpec) -> LiftedHeston:
    return spec.repaired().build_as_quoted()
