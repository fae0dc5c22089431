"""The entries of a job's `where` and `columns`, which may be for one table or for any."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

TABLES = ("book", "history", "dividend", "rate", "forward_variance", "variance_floor", "holidays")


@dataclass
class Scoped:
    """Values by key. A key such as "history.close" is for that table alone.

    The readers add each key that they apply to `used`, so that a misspelt one can be reported.
    """

    entries: Mapping[str, Any] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    def keys_for(self, table: str | None) -> dict[str, str]:
        """Return the keys for one table, or with None those that name no table, by bare name."""
        found = {}
        for key in self.entries:
            scope, _, name = key.partition(".")
            is_scoped = scope in TABLES and bool(name)
            if (scope if is_scoped else None) == table:
                found[name if is_scoped else key] = key
        return found

    def take(self, key: str) -> Any:
        self.used.add(key)
        return self.entries[key]

    @property
    def unused(self) -> list[str]:
        return [key for key in self.entries if key not in self.used]
