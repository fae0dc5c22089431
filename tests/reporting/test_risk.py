"""A book's risk from stored paths: `lhdist price --greeks --check`, and the report's section."""

import json

import numpy as np
import pytest

import lhdist
from lhdist.analysis.ladder import plan_ladder
from lhdist.analysis.source import PathSource
from lhdist.engine.reader import StoredRun
from lhdist.runtime.connect import ClusterSpec
from tests.reporting.test_report import headings, pictures
from tests.support import lhdist_cli, make_job, price_here, write_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

BOOK = [
    {"type": "call", "expiry": 0.25, "strike": 100, "quantity": -3},
    {"type": "put", "expiry": 0.25, "strike": 100, "exercise": 2},
    {"type": "barrier_put", "expiry": 0.25, "strike": 100, "quantity": 2, "monitoring": 2}
    | {"barrier": 90, "direction": "down", "knock": "in"},
]
GREEKS = ["delta", "gamma", "rate_rho", "dividend_rho"]
JOB = make_job("rough", BOOK, {"rate": 0.05}, paths=16_384, step=1 / 64)


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path, greeks = tmp_path_factory.mktemp("risk") / "run.zarr", [*GREEKS, "vega_by_bucket"]
    lhdist.run(JOB, path, greeks=greeks, client=client)
    return path


def test_stored_paths_give_the_greeks_of_the_run(client, store):
    run, priced = lhdist.open(store), lhdist.price(store, BOOK, greeks=True, client=client)
    for name in GREEKS:
        assert (abs(priced[name] - run[name]) < 0.1 * run[f"{name}_stderr"]).all()
    assert "gamma" not in lhdist.price(store, BOOK[:1], greeks=["delta"], client=client)
    with pytest.raises(lhdist.InputError, match="vega needs paths of its own"):
        lhdist.price(store, BOOK, greeks=["vega"], client=client)


def test_the_command_checks_prices_and_greeks_against_exact_ones(store, tmp_path):
    book = write_job(tmp_path / "book.toml", {"instrument": BOOK[:1]})
    options = "--greeks", "--check", "--format", "json", "--workers", 1
    (row,) = json.loads(lhdist_cli("price", store, book, *options).stdout)["prices"]
    assert abs(row["price"] - row["exact"]) < 4 * row["stderr"]
    assert abs(row["delta"] - row["exact_delta"]) < 4 * row["delta_stderr"]


def test_a_rung_of_the_ladder_is_a_run_at_that_spot(client, store):
    run = StoredRun.complete(store)
    ladder = plan_ladder(PathSource.stored(run, ClusterSpec(client)), run.plan).run()
    for spot in (90.0, 100.0, 105.0):
        rung = ladder.isel(spot=int(np.argmin(abs(ladder["spot"].data - spot))))
        alone = price_here(JOB | {"market": JOB["market"] | {"spot": spot}})
        assert abs(rung["value"] - alone["total"]) < 0.2 * alone["total_stderr"]
    assert ladder["change"].sel(spot=100) == 0


def test_the_report_shows_totals_buckets_and_the_ladder(client, store, tmp_path):
    page = lhdist.report(store, tmp_path / "page.html", client=client).read_text("utf-8")
    assert "Risk" in headings(page)
    drawn = " ".join(description for description, _ in pictures(page))
    assert "Vega by bucket" in drawn
    assert "Spot ladder" in drawn
    assert f"{lhdist.open(store)['total_delta'].item():.6g}" in page
