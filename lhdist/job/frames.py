"""The cells of a pandas DataFrame. pandas is slow to import, so this module never imports it."""

import sys
from typing import Any, Protocol

from lhdist.job.sheets import Sheet, check_shape, trimmed
from lhdist.job.values import is_list


class Frame(Protocol):
    """Stands for pandas.DataFrame in annotations."""

    def reset_index(self, *arguments: Any, **options: Any) -> Any: ...


def is_frame(value: object) -> bool:
    pandas = sys.modules.get("pandas")  # whoever has made a DataFrame has imported it
    return pandas is not None and isinstance(value, pandas.DataFrame)


def read_frame(frame: Any) -> Sheet:
    """The titles and then the rows, numbered from 0 as `iloc` numbers them.

    An index counts as a column, unless it has no name and only numbers the rows.
    """
    check_shape(*frame.shape)
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        unnamed = "date" if index.inferred_type.startswith("date") else ""
        names = [name or unnamed for name in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    titles = [trimmed(" ".join(map(str, t)) if is_list(t) else str(t)) for t in frame.columns]
    values = frame.astype(object).where(frame.notna(), "").to_numpy()
    rows = enumerate([_cell(value) for value in row] for row in values)
    lines = [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]
    return Sheet([(-1, titles or [""]), *lines])


def _cell(value: Any) -> Any:
    if is_list(value):
        return list(value) or ""
    return trimmed(value) if isinstance(value, str) else value
