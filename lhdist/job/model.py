"""The [model] table of a job."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from lhdist.errors import InputError
from lhdist.job.curves import FLOOR_CURVE, VARIANCE, VARIANCE_CURVE, Quotes, read_curve
from lhdist.job.fitted import Fitted, parse_fitted
from lhdist.job.leverage import read_leverage
from lhdist.job.section import OnResume, Section, names_file, read_by, read_in_context
from lhdist.limits import MAX_FACTORS, MAX_SPEED, MAX_YEARS
from lhdist.model.feasibility import repair_curve
from lhdist.model.heston import LiftedHeston
from lhdist.model.jumps import Jumps
from lhdist.model.kernel import Kernel, fractional_kernel
from lhdist.model.leverage import Leverage
from lhdist.model.variance import QuotedVariance
from lhdist.parsing.context import ParseContext
from lhdist.parsing.table import is_frame
from lhdist.parsing.values import Range, is_list, number_in, parse_flag, parse_list

_HURST = Range(0, 0.5, above=True, hint="0.5 is classical Heston")
_WEIGHT, _SPEED = Range(0, MAX_SPEED, above=True), Range(0, MAX_SPEED)
_JUMP_SIZE = Range(0.05, 100, hint="smaller jumps act as more vol_of_vol, and 2 fits the SPX")
_JUMP_LEVERAGE = Range(0, 100, hint="a positive value makes the spot fall, and 0.3 fits the SPX")

JUMP_KEYS = ("jump_vol_of_vol", "jump_size", "jump_leverage")
_OPTIONAL = (*JUMP_KEYS, "variance_floor", "leverage", "fitted")  # recorded only if they are given


def _variance_curve(value: Any, context: ParseContext) -> Quotes:
    return read_curve(value, VARIANCE_CURVE, "model.forward_variance", context)


def _floor(value: Any, context: ParseContext) -> float | Quotes:
    is_table = is_list(value) or is_frame(value) or isinstance(value, Quotes | Mapping)
    if is_table or names_file(value):
        return read_curve(value, FLOOR_CURVE, "model.variance_floor", context)
    return VARIANCE.number(value)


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
    jump_vol_of_vol: Annotated[float | None, read_by(Range(0, 100).number)] = None
    jump_size: Annotated[float | None, read_by(_JUMP_SIZE.number)] = None
    jump_leverage: Annotated[float | None, read_by(_JUMP_LEVERAGE.number)] = None
    variance_floor: Annotated[float | Quotes | None, read_in_context(_floor)] = None
    leverage: Annotated[Leverage | None, read_in_context(read_leverage)] = None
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
        if any(key in given for key in JUMP_KEYS):
            needed |= dict.fromkeys(JUMP_KEYS, f"jumps need all of {', '.join(JUMP_KEYS)}")
        clashes = {}
        if "leverage" in given and any(key in given for key in (*JUMP_KEYS, "variance_floor")):
            clashes["leverage"] = (
                "a leverage function doesn't work with jumps or a variance floor; keep the jumps "
                "for a book with VIX contracts, and the leverage for any other"
            )
        return {
            **clashes,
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

    @model_validator(mode="after")
    def _check_floor(self) -> Self:
        curves = (self.forward_variance, self.variance_floor)
        is_unread = any(isinstance(each, Quotes) and not each.times for each in curves)
        given = {key: value for key, value in self if value is not None}
        if self.variance_floor and not is_unread and not self.key_errors(given):
            self._require_curve_above_floor()
        return self

    def _require_curve_above_floor(self) -> None:
        if (floor := self._floor()) is None:
            return
        curve = self.model_copy(update={"variance_floor": None}).build_as_quoted().swap_variance
        times = np.concatenate([curve.knots, floor.knots, np.geomspace(1e-4, MAX_YEARS, 512)])
        gaps = floor(times) - curve(times)
        if gaps.max() > 1e-12:
            time = times[gaps.argmax()]
            raise InputError(
                f"variance_floor is {floor(time):.4g} at {time:.4g} years, where the forward "
                f"variance is only {curve(time):.4g}. The floor is a part of that variance, so "
                "lower it"
            )

    @property
    def highest_floor(self) -> float:
        floor = self.variance_floor
        return max(floor.values) if isinstance(floor, Quotes) else floor or 0.0

    def resolved(self) -> dict[str, Any]:
        values = super().resolved().items()
        return {key: value for key, value in values if value is not None or key not in _OPTIONAL}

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
            curve = replace(model, forward_variance=curve).swap_variance
            levels = curve(curve.knots).tolist()
            quotes = Quotes("forward_variance", tuple(curve.knots.tolist()), tuple(levels))
        return self.model_copy(update={"forward_variance": quotes, "repair_curve": None})

    def build_as_quoted(self) -> LiftedHeston:
        """Return the model with its curve as it was given."""
        kernel, jumps = self._kernel(), None
        if self.jump_size is not None:
            jumps = Jumps.for_kernel(kernel, *(getattr(self, key) for key in JUMP_KEYS))
        pure = LiftedHeston.build(
            kernel,
            mean_reversion=self.mean_reversion,
            vol_of_vol=self.vol_of_vol,
            rho=self.rho,
            v0=self.v0 or 0.0,
            theta=self.theta or 0.0,
            forward_variance=self._curve(),
            jumps=jumps,
            floor=self._floor(),
        )
        return replace(pure, leverage=self.leverage) if self.leverage else pure

    def with_vols_shifted(self, shift: float) -> Self:
        """Return these settings with `shift` added to √v0 and √theta, or to the curve's vols.

        Any floor stays as it is. A shift down is refused if it would make a vol negative, take the
        curve below the floor, or make total variance fall.
        """
        shifted = self._shifted(shift)
        shifted._require_curve_above_floor()
        return shifted

    def _shifted(self, shift: float) -> Self:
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

    def _floor(self) -> QuotedVariance | None:
        floor = self.variance_floor
        if isinstance(floor, Quotes):
            return QuotedVariance.from_forward_variances(floor.times, floor.values)
        return QuotedVariance.from_forward_variances([0.0], [floor]) if floor else None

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
