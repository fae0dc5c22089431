"""The account of a table's rows: each is read, or is left out for a reason."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class RowCount:
    """`total` counts the lines of a table that are neither empty nor its header."""

    total: int
    read: int = 0
    left_out: Counter[str] = field(default_factory=Counter)

    def check(self) -> None:
        if (lost := self.total - self.read - self.left_out.total()) != 0:
            raise AssertionError(f"{lost:,} rows of a table are not accounted for")

    def __str__(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.left_out.items())
        return f"{self.read:,} of {self.total:,} rows are read. Left out: {reasons}"
