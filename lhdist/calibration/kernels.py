"""The families of kernels that can be fitted, and the choice of which parameters are free."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from lhdist.arrays import Floats
from lhdist.errors import InputError
from lhdist.model.heston import LiftedHeston
from lhdist.model.integrals import phi
from lhdist.model.jumps import Jumps
from lhdist.model.kernel import Kernel, default_ratio, fractional_kernel

Values = dict[str, float]


@dataclass(frozen=True)
class Parameter:
    """A parameter's default, the `bounds` of its fit, and the wider range `allowed` if it is fixed.

    One iteration changes it by at most `step` plus `relative_step` times its value. A parameter
    without bounds can't be fitted.
    """

    default: float
    allowed: tuple[float, float]
    bounds: tuple[float, float] | None = None
    step: float = 0.0
    relative_step: float = 0.0
    free_by_default: bool = True

    def largest_step(self, value: float) -> float:
        return self.step + self.relative_step * abs(value)


def _speed(default: float, free_by_default: bool = True) -> Parameter:
    return Parameter(default, (0.0, 10_000.0), (0.0, 500.0), 1.0, 0.5, free_by_default)


_RHO = Parameter(-0.7, (-1.0, 1.0), (-0.99, 0.99), step=0.15)
_VOL_OF_VOL = Parameter(0.8, (0.0, 100.0), (0.01, 30.0), relative_step=0.5)

JUMP_PARAMETERS = {
    "jump_vol_of_vol": Parameter(1.5, (0.0, 100.0), (0.01, 30.0), relative_step=0.5),
    "jump_size": Parameter(1.0, (0.05, 100.0), (0.1, 30.0), relative_step=0.5),
    "jump_leverage": Parameter(0.3, (0.0, 100.0), (0.0, 5.0), step=0.05, relative_step=0.3),
}

FLOOR = "variance_floor"
"""A fit with jumps has a floor too. It is fitted as a curve is, so it can only be fixed by name."""

_FIXED_FLOOR = Parameter(0.0, (0.0, 25.0))


class Family(ABC):
    """A kind of kernel, with its parameters by name."""

    parameters: ClassVar[dict[str, Parameter]]

    @abstractmethod
    def kernel(self, values: Values) -> Kernel: ...

    @abstractmethod
    def kernel_keys(self, values: Values) -> dict[str, Any]:
        """Return the keys of a job's [model] table that describe the kernel."""

    @abstractmethod
    def read(self, table: Mapping[str, Any]) -> Values | None:
        """Return the parameters in a [model] table, or None if its kernel is of another family."""

    def scale(self, values: Values) -> float:
        """Return the ratio of the optimiser's vol of vol and mean reversion to the model's."""
        return 1.0

    def ordered(self, values: Values, free: Collection[str]) -> Values:
        """Choose which to report of several sets of values that give one model."""
        return values

    def model(self, values: Values) -> LiftedHeston:
        """Return the model, as yet without a curve."""
        kernel, jumps = self.kernel(values), None
        if "jump_size" in values:
            jumps = Jumps.for_kernel(kernel, *(values[name] for name in JUMP_PARAMETERS))
        return LiftedHeston.build(
            kernel,
            mean_reversion=values["mean_reversion"],
            vol_of_vol=values["vol_of_vol"],
            rho=values["rho"],
            jumps=jumps,
        )


class Fractional(Family):
    parameters: ClassVar = {
        "hurst": Parameter(0.2, (1e-6, 0.499), (0.005, 0.45), step=0.2),
        "vol_of_vol": Parameter(0.4, _VOL_OF_VOL.allowed, _VOL_OF_VOL.bounds, relative_step=0.5),
        "rho": _RHO,
        "mean_reversion": _speed(0.0, free_by_default=False),
        "factors": Parameter(20, (1, 100), free_by_default=False),
        "ratio": Parameter(2.5, (1.01, default_ratio(1)), free_by_default=False),
    }

    def kernel(self, values: Values) -> Kernel:
        return fractional_kernel(**self.kernel_keys(values))

    def kernel_keys(self, values: Values) -> dict[str, Any]:
        factors, ratio = values["factors"], values["ratio"]
        if factors != int(factors) or ratio ** (factors / 2) > 1e30:
            raise InputError(
                f"factors = {factors:g} with ratio = {ratio:g} is not a kernel that can be used; "
                "give a whole number of factors, such that ratio^(factors/2) is below 1e30"
            )
        return {"hurst": values["hurst"], "factors": int(factors), "ratio": ratio}

    def read(self, table: Mapping[str, Any]) -> Values | None:
        if table.get("hurst") in (None, 0.5):
            return None
        return {name: table[name] for name in self.parameters if table.get(name) is not None}

    def scale(self, values: Values) -> float:
        """Return the kernel's mean over 0.1 years. It moves fast with H, and ν offsets it."""
        kernel = self.kernel(values)
        return float(kernel.weights @ phi(kernel.speeds, 0.1) / 0.1)


class Heston(Family):
    parameters: ClassVar = {"mean_reversion": _speed(2.0), "vol_of_vol": _VOL_OF_VOL, "rho": _RHO}

    def kernel(self, values: Values) -> Kernel:
        return fractional_kernel(0.5, 1)

    def kernel_keys(self, values: Values) -> dict[str, Any]:
        return {"hurst": 0.5}

    def read(self, table: Mapping[str, Any]) -> Values | None:
        return (
            {name: table[name] for name in self.parameters} if table.get("hurst") == 0.5 else None
        )


class Exponentials(Family):
    """Two exponentials whose weights add up to 1. Their speeds stand in for a mean reversion."""

    parameters: ClassVar = {
        "slow_speed": _speed(1.0),
        "fast_speed": _speed(10.0),
        "fast_weight": Parameter(0.5, (1e-6, 1 - 1e-6), (0.01, 0.99), step=0.25),
        "vol_of_vol": _VOL_OF_VOL,
        "rho": _RHO,
        "mean_reversion": _speed(0.0, free_by_default=False),
    }

    def kernel(self, values: Values) -> Kernel:
        keys = self.kernel_keys(values)
        return Kernel(np.array(keys["weights"]), np.array(keys["speeds"]))

    def kernel_keys(self, values: Values) -> dict[str, Any]:
        return {
            "weights": [1 - values["fast_weight"], values["fast_weight"]],
            "speeds": [values["slow_speed"], values["fast_speed"]],
        }

    def read(self, table: Mapping[str, Any]) -> Values | None:
        if len(table.get("weights") or ()) != 2:
            return None
        (slow, _), (fast, weight) = sorted(zip(table["speeds"], table["weights"], strict=True))
        total = sum(table["weights"])
        return {
            "slow_speed": slow,
            "fast_speed": fast,
            "fast_weight": weight / total,
            "vol_of_vol": table["vol_of_vol"] * total,
            "rho": table["rho"],
            "mean_reversion": table["mean_reversion"] * total,
        }

    def ordered(self, values: Values, free: Collection[str]) -> Values:
        slow, fast = values["slow_speed"], values["fast_speed"]
        swapped = {"slow_speed": fast, "fast_speed": slow, "fast_weight": 1 - values["fast_weight"]}
        return values | swapped if slow > fast and set(swapped) <= set(free) else values


KERNELS: dict[str, Family] = {
    "fractional": Fractional(),
    "heston": Heston(),
    "exponentials": Exponentials(),
}


class Search:
    """A family with some parameters fixed, and the optimiser's coordinates for the free ones.

    `fixed_floor` is the floor if it isn't fitted, which without `jumps` is 0.
    """

    def __init__(
        self,
        kernel: str,
        fix: Mapping[str, float],
        free: Collection[str],
        start: Mapping[str, Any] | None,
        jumps: bool = False,
    ) -> None:
        if kernel not in KERNELS:
            raise InputError(f"there is no kernel {kernel!r}; choose from {', '.join(KERNELS)}")
        self.family = KERNELS[kernel]
        parameters = self.family.parameters | (JUMP_PARAMETERS if jumps else {})
        _check_choices(kernel, parameters | ({FLOOR: _FIXED_FLOOR} if jumps else {}), fix, free)
        self.fixed_floor = fix.get(FLOOR) if jumps else 0.0
        self.free = {
            name: parameter
            for name, parameter in parameters.items()
            if name in free or (parameter.free_by_default and name not in fix)
        }
        bounds = np.reshape([each.bounds or () for each in self.free.values()], (-1, 2))
        self.lower, self.upper = bounds.T
        self._scaled = np.array([name in ("vol_of_vol", "mean_reversion") for name in self.free])

        self._values = {name: each.default for name, each in parameters.items()}
        self._values |= {name: float(value) for name, value in fix.items()}
        previous = {} if start is None else self.family.read(start) or {"rho": start["rho"]}
        previous |= {
            name: value for name, value in (start or {}).items() if name in JUMP_PARAMETERS
        }
        first = [previous.get(name, self._values[name]) for name in self.free]
        self.start = self.coordinates(self._with(np.clip(first, self.lower, self.upper)))

    def coordinates(self, values: Values) -> Floats:
        """Return the optimiser's coordinates for these values, within its bounds."""
        scales = np.where(self._scaled, self.family.scale(values), 1.0)
        return np.clip(scales * [values[name] for name in self.free], self.lower, self.upper)

    def values(self, coordinates: Floats) -> Values:
        """Return every parameter of the family, free or fixed."""
        scale = self.family.scale(self._with(coordinates))
        return self._with(coordinates / np.where(self._scaled, scale, 1.0))

    def largest_steps(self, coordinates: Floats) -> Floats:
        pairs = zip(self.free.values(), coordinates, strict=True)
        return np.array([parameter.largest_step(value) for parameter, value in pairs])

    def _with(self, free_values: Floats) -> Values:
        return self._values | dict(zip(self.free, free_values.tolist(), strict=True))


def _check_choices(
    kernel: str, parameters: dict[str, Parameter], fix: Mapping[str, float], free: Collection[str]
) -> None:
    for name in (*fix, *free):
        if name not in parameters and name in (*JUMP_PARAMETERS, FLOOR):
            raise InputError(f"only a fit with jumps has the parameter {name}; pass --jumps")
        if name not in parameters:
            choices = ", ".join(parameters)
            raise InputError(f"the {kernel} kernel has no parameter {name!r}; it has {choices}")
    for name in free:
        if name in fix:
            raise InputError(f"{name} is both fixed and freed; choose one")
        if parameters[name].bounds is None and name != FLOOR:
            raise InputError(f"{name} can't be fitted; fix it at the value that you want")
    for name, value in fix.items():
        low, high = parameters[name].allowed
        if not (isinstance(value, Real) and low <= value <= high):
            hint = "; for hurst = 0.5, choose the heston kernel" if name == "hurst" else ""
            raise InputError(
                f"{name} can't be fixed at {value!r}; give a number from {low:g} to {high:g}{hint}"
            )
