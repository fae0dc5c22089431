"""The desk's example book, from its files to a resumed store."""

from pathlib import Path

import numpy as np
import pandas as pd

import lhdist
from lhdist.job.load import load_job

JOB = Path(__file__).parents[2] / "jobs/desk.toml"
QUICK = {"simulation.step": 0.25, "simulation.chunk_paths": 8192, "store.keep_paths": True}


def test_the_book_reads_alike_from_csv_xlsx_and_a_stores_record(tmp_path):
    job = load_job(JOB)
    pd.read_csv(JOB.with_suffix(".csv")).to_excel(tmp_path / "desk.xlsx", index=False)
    assert load_job(JOB, {"book": str(tmp_path / "desk.xlsx")}).instruments == job.instruments
    assert load_job(job.resolved()).instruments == job.instruments
    assert job.instruments[1].autocall_barrier == (105, 100, 95, 90)
    assert not job.warnings


def test_a_resumed_run_and_its_stored_paths_give_the_same_prices(tmp_path, client):
    out = tmp_path / "desk.zarr"
    for paths in (8192, 10_000):
        run = lhdist.run(JOB, out, overrides=QUICK | {"simulation.paths": paths}, client=client)
    again = lhdist.price(out, JOB.with_suffix(".csv"), client=client)
    for name in ("price", "stderr", "total_stderr"):
        np.testing.assert_allclose(again[name], run[name], rtol=1e-9)
    assert (run["flag"] == "").all()
    assert run["note"].data.tolist()[-3:] == ["struck at 98.91", "knocked in", "expired"]
