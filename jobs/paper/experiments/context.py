"""What the experiments share: their jobs, a cluster and a folder."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from lhdist.cli.output import Row, print_table
from lhdist.engine.driver import run_without_store
from lhdist.engine.scenario import ScenarioRun
from lhdist.job.load import load_job
from lhdist.job.spec import Job
from lhdist.runtime.connect import ClusterSpec

SETS = (1, 2, 3)
SCHEME_NAMES = {"clp": "C-LP", "euler": "Euler", "ivi": "iVi"}


@dataclass(frozen=True)
class Lab:
    out: Path
    quick: bool
    where: ClusterSpec

    def job(self, name: str) -> Job:
        few = {"simulation.paths": 16_384, "simulation.chunk_paths": 16_384} if self.quick else {}
        path = Path(__file__).parents[1] / f"{name}.toml"
        return load_job(path, {"store.keep_paths": False, **few})

    def gather(self, runs: Sequence[ScenarioRun]) -> list[xr.Dataset]:
        return run_without_store(runs, self.where, None)

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.out / f"paper-{name}.png", dpi=85)

    def table(self, name: str, rows: Sequence[Row]) -> None:
        with (self.out / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list({key: None for row in rows for key in row}))
            writer.writeheader()
            writer.writerows(rows)
        print_table(rows, name)
