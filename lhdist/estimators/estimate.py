"""The result of an estimator."""

from dataclasses import dataclass

from lhdist.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """A price or a Greek, for one unit of each row and for the whole book.

    Attributes
    ----------
    spread
        About how far a row's discounted flows lie from their mean on a path.
    rare
        Whether too few paths sample a row for its standard error to be reliable.
    biased
        Whether a row's Greek may have a bias that is large beside its value.
    noisy
        Whether the standard error of a row's Greek makes it useless.
    held
        If some options may be exercised today, the prices on the condition that they are not.
    """

    value: Floats
    stderr: Floats
    effective_paths: Floats
    spread: Floats
    rare: Bools
    total: float
    total_stderr: float
    biased: Bools | bool = False
    noisy: Bools | bool = False
    held: "Estimate | None" = None
