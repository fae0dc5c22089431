"""The class of each scheme that a job may name."""

from lhdist.errors import InputError
from lhdist.schemes.base import Scheme
from lhdist.schemes.clp import CLP
from lhdist.schemes.clp_jumps import JumpCLP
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


def with_jumps(scheme: type[Scheme]) -> type[Scheme]:
    """Return the form of a scheme that draws jumps, or raise InputError if it has none."""
    if issubclass(scheme, RelaxedCLP):
        return JumpCLP
    name = next((name for name, each in SCHEMES.items() if each is scheme), scheme.__name__)
    raise InputError(
        f'the scheme "{name}" doesn\'t work in a model with jumps. Use "clp-relaxed", which is the '
        "default."
    )


def scheme_class(name: str, sampling_version: int) -> type[Scheme]:
    """Return a scheme as it draws under a `SAMPLING_VERSION`."""
    return TwoRootRelaxedCLP if name == "clp-relaxed" and sampling_version < 3 else SCHEMES[name]
