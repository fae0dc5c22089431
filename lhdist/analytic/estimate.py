"""Numbers that carry their own error."""

from dataclasses import dataclass

from lhdist.arrays import Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values and their absolute errors. Both are NaN where a computation failed."""

    values: Floats
    errors: Floats

    def scaled(self, factor: float | Floats) -> "Estimate":
        return Estimate(self.values * factor, self.errors * factor)
