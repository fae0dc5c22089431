"""The schemes, by the names that a job file gives them."""

from lhdist.schemes.base import Scheme
from lhdist.schemes.clp import ConstrainedProjection
from lhdist.schemes.clp_relaxed import RelaxedProjection
from lhdist.schemes.euler import Euler
from lhdist.schemes.euler_implicit import ImplicitEuler
from lhdist.schemes.ivi import IntegratedImplicit

SCHEMES: dict[str, type[Scheme]] = {
    "clp-relaxed": RelaxedProjection,
    "clp": ConstrainedProjection,
    "euler": Euler,
    "euler-implicit": ImplicitEuler,
    "ivi": IntegratedImplicit,
}
