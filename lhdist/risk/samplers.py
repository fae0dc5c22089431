"""The sample of each contract whose differences have the least error for their time.

`python -m tests.benchmarks samples` measures the plain and the smoothed flows against each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lhdist.instruments.autocallable import Autocallable
from lhdist.instruments.barrier import Barrier
from lhdist.instruments.cliquet import Cliquet
from lhdist.instruments.variance import VariancePayoff
from lhdist.instruments.vix import VixPayoff
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.sample import Sampler

_SMALL_MOVE, _FEW_STATES = 0.05, 32


@dataclass(frozen=True)
class SamplerChoice:
    """Chooses between plain and smoothed flows, alike in every state of a run.

    The variance of a jump's difference falls only in proportion to the move, and a smoothed one's
    with its square. So smoothing a barrier or a note pays for small moves alone. A note with memory
    or a continuous barrier takes most of a book's time if it is smoothed, so among many states it
    stays plain.
    """

    has_small_moves: bool
    has_few_states: bool

    @classmethod
    def for_spots(cls, spots: Sequence[float]) -> "SamplerChoice":
        """Return the choice for states with these spots, of which the first is the base."""
        moves = np.log(np.divide(spots[1:], spots[0]))
        return cls(bool(np.sqrt(np.mean(moves**2)) < _SMALL_MOVE), len(spots) <= _FEW_STATES)

    def __call__(self, pricer: PathPricer) -> Sampler:
        payoff, terms = pricer.payoff, pricer.terms
        if isinstance(payoff, Barrier):
            is_smoothed = self.has_small_moves and not terms.is_continuous
        elif isinstance(payoff, Autocallable):
            is_costly = terms.memory or terms.is_continuous
            is_smoothed = self.has_small_moves and (self.has_few_states or not is_costly)
        else:  # These have the same flows either way, and the plain ones come without controls.
            is_smoothed = not isinstance(payoff, Cliquet | VariancePayoff | VixPayoff)
        return pricer.smoothed if is_smoothed else pricer.plain
