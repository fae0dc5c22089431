"""The payoffs, by the type that a job file gives them."""

from lhdist.instruments.asian import Asian
from lhdist.instruments.barrier import Barrier
from lhdist.instruments.base import Payoff
from lhdist.instruments.digital import Digital
from lhdist.instruments.european import European
from lhdist.instruments.forward_start import ForwardStart
from lhdist.instruments.variance import VarianceOption, VarianceSwap, VolatilitySwap
from lhdist.instruments.vix import VixFuture, VixOption

PAYOFFS: dict[str, type[Payoff]] = {
    "call": European,
    "put": European,
    "vix_future": VixFuture,
    "vix_call": VixOption,
    "vix_put": VixOption,
    "digital_call": Digital,
    "digital_put": Digital,
    "asian_call": Asian,
    "asian_put": Asian,
    "barrier_call": Barrier,
    "barrier_put": Barrier,
    "forward_start_call": ForwardStart,
    "forward_start_put": ForwardStart,
    "variance_swap": VarianceSwap,
    "volatility_swap": VolatilitySwap,
    "variance_call": VarianceOption,
    "variance_put": VarianceOption,
}
