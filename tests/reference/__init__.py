"""Values from outside lhdist. Each file names its sources."""

import json
from pathlib import Path

from lhdist.model.heston import LiftedHeston
from lhdist.model.kernel import fractional_kernel

EXACT = json.loads((Path(__file__).parent / "exact.json").read_text())["sets"]
PUBLISHED = json.loads((Path(__file__).parent / "published.json").read_text())
PAPER_SETS = ["set1", "set2", "set3"]


def build_model(hurst=0.5, factors=1, ratio=None, **parameters):
    """A model from the keys of a job's [model] table."""
    return LiftedHeston.build(fractional_kernel(hurst, factors, ratio), **parameters)


def heston_table(params):
    """The [model] table for a published set of classical Heston parameters."""
    names = {"v0": "v0", "theta": "theta", "mean_reversion": "kappa", "vol_of_vol": "sigma"}
    return {key: params[name] for key, name in names.items()} | {"rho": params["rho"], "hurst": 0.5}
