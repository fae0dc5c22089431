"""What the experiments share: their job files, a cluster and an output folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from lhdist.engine.driver import run_without_store
from lhdist.engine.scenario import ScenarioRun
from lhdist.job.load import load_job
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec

SETS = (1, 2, 3)
SETS_AND_EXTREME = ("set1", "set2", "set3", "extreme")
SCHEME_NAMES = {"clp": "C-LP", "euler": "Euler", "ivi": "iVi"}

Row = dict[str, Any]


@dataclass(frozen=True)
class Context:
    out: Path
    quick: bool
    cluster: ClusterSpec

    def job(self, name: str) -> Job:
        few = {"simulation.paths": 16_384, "simulation.chunk_paths": 16_384} if self.quick else {}
        path = Path(__file__).parents[1] / f"{name}.toml"
        return load_job(path, {"store.keep_paths": False, "simulation.self_check": False, **few})

    def simulate(self, runs: Sequence[ScenarioRun]) -> list[xr.Dataset]:
        return run_without_store(runs, self.cluster, None)

    def save_figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.out / f"paper-{name}.png", dpi=85)

    def save_table(self, name: str, rows: list[Row]) -> None:
        """Write the rows to a CSV file, and print them."""
        table = pd.DataFrame(rows)
        table.to_csv(self.out / f"{name}.csv", index=False)
        print(f"\n{name}\n{table.to_string(index=False, na_rep='', float_format='{:.6g}'.format)}")
