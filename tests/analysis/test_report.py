import base64
import html
import re
import tomllib

import pytest
from matplotlib.figure import Figure

import lhdist
from lhdist.job.load import load_job
from lhdist.reporting.page import job_toml
from tests.analysis.stores import BOOK, rough_job
from tests.support import lhdist_cli, make_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

AWKWARD = '<script>alert("é")</script> $\\frac$ \n{{ 7*7 }}'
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


def toml_in(page):
    return tomllib.loads(html.unescape(re.search(r'<pre id="toml">(.*?)</pre>', page, re.S)[1]))


def test_the_page_is_whole_and_its_job_runs_again(client, page_of):
    job = rough_job([BOOK[0] | {"id": AWKWARD}, *BOOK[1:]], observe=None)
    page = page_of(job)
    sections = ["Warnings", "Job", "Prices", "Paths", "Equity smiles", "VIX", "Moments"]
    assert headings(page) == sections
    assert "VIX² was negative" in page.partition('id="job"')[0]
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert len(pictures(page)) == 12
    for description, svg in pictures(page):
        assert re.search(r"\) against .*\)$", description)
        assert b"legend" in base64.b64decode(svg)
    for price in lhdist.run(toml_in(page), client=client)["price"].data:
        assert f"<td>{price:.6g}</td>" in page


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
    for name in ("price", "delta", "total_vega"):
        assert all(f"<td>{value:.6g}</td>" in page for value in result[name].data.ravel())
    assert "first scenario only, with model.rho = -0.7" in page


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
