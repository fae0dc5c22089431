"""The sample of each contract whose differences have the least error for their time.

`python -m tests.benchmarks scenarios` measures both kinds for each contract.
"""

from lhdist.instruments.asian import Asian
from lhdist.instruments.autocallable import Autocallable
from lhdist.instruments.barrier import Barrier
from lhdist.instruments.cliquet import Cliquet
from lhdist.instruments.variance import VariancePayoff
from lhdist.instruments.vix import VixPayoff
from lhdist.variance_reduction.base import PathPricer
from lhdist.variance_reduction.sample import Sampler


def sampler_for(pricer: PathPricer) -> Sampler:
    """Return the plain sampler where smoothing gains less than it costs, or else the smoothed."""
    payoff = pricer.payoff
    is_plain = isinstance(payoff, Autocallable | Barrier | Cliquet | VariancePayoff | VixPayoff)
    is_arithmetic = isinstance(payoff, Asian) and pricer.terms.average != "geometric"
    return pricer.plain if is_plain or is_arithmetic else pricer.smoothed
