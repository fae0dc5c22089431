"""The class of each scheme that a job may name."""

from lhdist.schemes.base import Scheme
from lhdist.schemes.clp import CLP
from lhdist.schemes.clp_relaxed import RelaxedCLP, TwoRootRelaxedCLP
from lhdist.schemes.euler import Euler, ImplicitEuler
from lhdist.schemes.ivi import IntegratedImplicit

SCHEMES: dict[str, type[Scheme]] = {
    "clp-relaxed": RelaxedCLP,
    "clp": CLP,
    "euler": Euler,
    "euler-implicit": ImplicitEuler,
    "ivi": IntegratedImplicit,
}


def scheme_class(name: str, sampling_version: int) -> type[Scheme]:
    """Return a scheme as it draws under a `SAMPLING_VERSION`."""
    return TwoRootRelaxedCLP if name == "clp-relaxed" and sampling_version < 3 else SCHEMES[name]
