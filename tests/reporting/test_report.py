import base64
import html
import re
import shutil
import tomllib
from collections import Counter
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import lhdist
from lhdist.analysis import scan
from lhdist.job.load import load_job
from lhdist.reporting.page import job_toml
from lhdist.store.chunks import Chunks
from tests.analysis.stores import BOOK, rough_job
from tests.support import lhdist_cli, make_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

AWKWARD = '<script>alert("é")</script> $\\frac$ \n{{ 7*7 }}'
ROOT = Path(__file__).parents[2]
NO_PATHS = {"keep_paths": False}


@pytest.fixture
def page_of(client, tmp_path):
    def page_of(job, **options):
        lhdist.run(job, tmp_path / "run.zarr", client=client)
        out = lhdist.report(tmp_path / "run.zarr", tmp_path / "page.html", client=client, **options)
        return out.read_text("utf-8")

    return page_of


def headings(page):
    return re.findall(r"<h2[^>]*>(.*?)</h2>", page)


def pictures(page):
    return re.findall(r'<img alt="([^"]*)" src="data:image/svg\+xml;base64,([^"]*)"', page)


def table(page, title):
    """The rows of the first table with this title, as dicts by column head."""
    text = re.search(rf"<summary>{re.escape(title)} <span>.*?</table>", page, re.S)[0]
    heads, *rows = (
        [html.unescape(cell) for cell in re.findall(r"<t[hd](?: [^>]*)?>(.*?)</t[hd]>", row, re.S)]
        for row in re.findall(r"<tr>(.*?)</tr>", text, re.S)
    )
    return [dict(zip(heads, row, strict=True)) for row in rows]


def settings(page, title):
    return {row["name"]: row["value"] for row in table(page, title)}


def toml_in(page):
    return tomllib.loads(
        html.unescape(re.search(r"<summary>job.toml</summary><pre>(.*?)</pre>", page, re.S)[1])
    )


def test_the_page_is_complete_and_its_job_runs_again(client, page_of):
    job = rough_job([BOOK[0] | {"id": AWKWARD}, *BOOK[1:]], observe=None)
    page = page_of(job)
    sections = ["Warnings", "Job", "Prices", "Risk", "Paths", "Equity smiles", "VIX", "Moments"]
    assert headings(page) == sections
    assert "VIX² was negative" in page.partition("Job</h2>")[0]
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert len(pictures(page)) == 13
    for description, svg in pictures(page):
        assert re.search(r"\) against .*\)$", description)
        assert b"legend" in base64.b64decode(svg)
    for price in lhdist.run(toml_in(page), client=client)["price"].data:
        assert f"<td>{price:.6g}</td>" in page


def test_each_file_is_read_once_and_gives_the_figures_of_separate_passes(
    client, page_of, tmp_path, monkeypatch
):
    reads, read = Counter(), Chunks._read

    def counted(self, array, chunk, times, quantity):
        reads[chunk, quantity] += 1
        return read(self, array, chunk, times, quantity)

    with monkeypatch.context() as patch:  # The tasks run in this process, to be counted.
        patch.setattr(Chunks, "_read", counted)
        patch.setattr(scan, "ordered_map", lambda _, task, chunks, __: (task(i) for i in chunks))
        page = page_of(make_job("set1", BOOK[:1], paths=10_000, chunk_paths=8192, observe="3M"))
    assert reads == {(chunk, quantity): 1 for chunk in range(2) for quantity in range(5)}

    run = lhdist.open(tmp_path / "run.zarr").lhdist
    for title, head, alone in [
        ("Equity options", "price", run.surface(client=client)["price"]),
        ("Term structure", "future (points)", run.vix(client=client)["future"]),
        ("At each time", "simulated", run.moments(client=client)["simulated"]),
    ]:
        shown = [float(row[head] or "nan") for row in table(page, title)]
        assert shown == pytest.approx(alone.data.ravel(), rel=1e-5, nan_ok=True)


def test_a_dated_book_reads_in_dates_terms_and_values(client, tmp_path):
    store, few = tmp_path / "run.zarr", {"simulation.paths": 1000, "simulation.step": "1M"}
    result = lhdist.run(ROOT / "jobs/book.toml", store, overrides=few, client=client)
    page = lhdist.report(store, tmp_path / "page.html", client=client).read_text("utf-8")
    rows = table(page, "Prices")
    assert {row["expiry"] for row in rows} == {"2027-03-17", "2027-06-18", "2027-12-17"}
    terms = {row["type"]: row["terms"] for row in rows}
    assert terms["barrier_put"].startswith("barrier 75, down, in")
    assert "geometric" in terms["asian_put"]
    values = [float(row["quantity × price"].replace(",", "")) for row in rows]
    assert values == pytest.approx((result["price"] * result["position"]).data, rel=1e-5)
    assert float(table(page, "The whole book")[0]["total"]) == pytest.approx(sum(values), rel=1e-4)

    # The swap is struck at the curve's own vol, so its exact price is only rounding.
    exact = {row["type"]: row["exact"] for row in table(page, "Exact prices")}
    assert exact["variance_swap"] == "0"
    assert settings(page, "Market") == {
        "spot": "100",
        "rate": "a curve",
        "dividend": "0.015",
        "valuation_date": "2026-12-18",
    }
    assert table(page, "Variance swap vol")[1] == {"time": "2027-03-19", "% a year": "16.2"}
    assert [row["% a year"] for row in table(page, "Zero rate")] == ["3.8", "3.6", "3.5"]
    assert [text.partition(":")[0] for text, _ in pictures(page)[:2]] == [
        "Variance swap vol",
        "Zero rate",
    ]


def test_a_run_to_a_tolerance_shows_its_error_bounds(page_of, tmp_path):
    job = make_job("set1", BOOK[:1], store=NO_PATHS) | {"simulation": {"seed": 1, "tolerance": 0.1}}
    bounds = [float(row["error bound"]) for row in table(page_of(job), "Estimated errors")]
    assert bounds == pytest.approx(lhdist.open(tmp_path / "run.zarr")["error_bound"].data, rel=0.05)


def test_an_explicit_kernel_and_the_other_curves_are_tables(page_of):
    variance = {"time": [0.5, 1], "forward_variance": [0.04, 0.05]}
    model = {"forward_variance": variance, "mean_reversion": 1, "vol_of_vol": 0.1, "rho": 0}
    model |= {"weights": [1, 2], "speeds": [0.5, 8]}
    market = {"spot": 4321.125, "dividend": {"time": [1, 2], "dividend": [0.01, 0.02]}}
    page = page_of(make_job(model, [], market, NO_PATHS, paths=100, horizon=1))
    assert settings(page, "Market")["spot"] == "4321.125"
    assert table(page, "Kernel")[1] == {"weight": "2", "speed": "8"}
    assert table(page, "Forward variance")[1] == {"time (years)": "1", "1/year": "0.05"}
    assert table(page, "Dividend yield")[1] == {"time (years)": "2", "% a year": "2"}


def test_the_vix_comes_from_the_factors_if_it_was_not_kept(client, page_of, tmp_path):
    store = {"quantities": ["spot", "integrated_variance", "driver"], "factors": True}
    page = page_of(rough_job(BOOK[1:2], paths=1000, store=store))
    future = lhdist.open(tmp_path / "run.zarr")["price"].item()
    assert table(page, "Term structure")[-1]["future (points)"] == f"{future:.6g}"
    assert table(page, "At the horizon")[0]["moment"] == "E[S]"


def test_an_old_store_with_a_custom_payoff_gets_a_report(client, tmp_path):
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(ROOT / "tests/store/script_0.1.0.zip", store)
    page = lhdist.report(store, tmp_path / "page.html", client=client).read_text("utf-8")
    prices = [f"{price:.6g}" for price in lhdist.open(store)["price"].data]
    assert [row["price"] for row in table(page, "Prices")] == prices
    assert "payoff functions written in Python" in page


def test_curves_dates_and_sweeps_survive_as_toml():
    barrier = {"type": "barrier_call", "barrier": 120, "direction": "up", "knock": "out"}
    book = [
        *BOOK,
        BOOK[1],
        BOOK[1] | {"id": "\x7f\t😀"},
        barrier | {"expiry": "2027-06-01", "strike": [95, 99]},
    ]
    book[-1]["monitoring"] = 3
    market = {"valuation_date": "2026-12-18", "rate": {"time": [1, 2], "rate": [0.01, 0.02]}}
    job = make_job("rough", book, market, observe=[0.1]) | {"sweep": {"rho": [-0.5, 0]}}
    resolved = load_job(job).resolved()
    assert load_job(tomllib.loads(job_toml(resolved))).resolved() == resolved


def test_without_paths_or_instruments_the_page_says_so(page_of):
    page = page_of(rough_job([], horizon=0.5, store=NO_PATHS))
    assert "The job has no instruments." in page
    assert "The run kept no paths" in page


def test_a_section_that_lacks_its_quantity_says_so(page_of):
    page = page_of(make_job("set1", BOOK[:1], paths=1000, store={"quantities": ["spot"]}))
    assert re.search(r"VIX</h2>\s*<p>Not shown: .* lacks vix: it has spot", page)
    assert "At-the-money skew" in page
    assert "E[S]</td>" in page


def test_a_sweep_with_greeks_lists_each_scenario(page_of, tmp_path):
    job = make_job("set1", BOOK[:1], paths=1000, greeks=True, store={"quantities": ["variance"]})
    page = page_of(job | {"sweep": {"rho": [-0.7, -0.2]}})
    result = lhdist.open(tmp_path / "run.zarr")
    for name in ("price", "delta", "total_vega", "d_rho"):
        assert all(f"<td>{value:.6g}</td>" in page for value in result[name].data.ravel())
    assert "first scenario only, with model.rho = -0.7" in page
    assert settings(page, "Model")["rho"] == "swept: -0.7, -0.2"


def test_a_long_book_is_folded_by_expiry(page_of):
    book = [{"type": "put", "expiry": [0.25, 0.5], "strike": list(range(80, 110))}]
    page = page_of(rough_job(book, paths=1000, store=NO_PATHS))
    folded = re.findall(r"<details>\s*<summary>Prices at (\S+) years.*?\((\d+) rows", page)
    assert folded == [("0.25", "30"), ("0.5", "30")]


def test_a_study_is_shown_alone_or_beside_a_run(client, page_of, tmp_path):
    job, study = make_job(instruments=[BOOK[1] | {"id": AWKWARD}], paths=1000), tmp_path / "study"
    result = lhdist.converge(job, steps=[1, 2], out=study, client=client)
    lhdist_cli("report", study, "--out", tmp_path / "new" / "study.html")
    alone = (tmp_path / "new" / "study.html").read_text("utf-8")
    assert headings(alone) == ["Warnings", "Job", "Convergence"]
    assert "lhdist converge job.toml --steps 1,2 --schemes clp" in alone
    assert "<script" not in alone
    again = lhdist.converge(toml_in(alone), steps=[1, 2], client=client)
    assert again["estimate"].equals(result["estimate"])
    assert "CPU" in result.lhdist.plot("error", Figure().subplots(), against="cost").get_xlabel()

    beside = page_of(rough_job(BOOK[1:2], store=NO_PATHS), convergence=study)
    assert headings(beside)[-1] == "Convergence"
    assert "another model or market" in beside


@pytest.mark.parametrize("name", ["notes.txt", "notes.txt/page.html", "."])
def test_a_bad_destination_is_refused_before_the_store_is_read(tmp_path, name):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(lhdist.InputError, match=r"Give a(nother)? name"):
        lhdist.report(tmp_path / "no.zarr", tmp_path / name)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_report_is_replaced_freely_and_another_file_on_request(page_of, tmp_path):
    (tmp_path / "page.html").write_text("mine")
    job = rough_job([], horizon=0.5, store=NO_PATHS)
    assert page_of(job, overwrite=True) == page_of(job)
