import base64
import json
import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import lhdist
from lhdist.calibration.market import market_table
from lhdist.calibration.quotes import OptionQuotes
from lhdist.cli.main import app
from lhdist.job.load import load_job
from tests.calibration.chains import says
from tests.calibration.surfaces import MODELS, columns, repricing_errors, vix_quotes
from tests.defaults import LIMITS

JOBS = Path(__file__).parents[2] / "jobs"
CHAIN = JOBS / "quotes.csv"
OTHER = "vix-2020-01-02.csv"
QUICK = {"kernel": "heston", "compare": False}

pytestmark = pytest.mark.filterwarnings("error::lhdist.AccuracyWarning")


def surface(kernel="heston", **more):
    return pd.DataFrame(columns(kernel) | more)


def vix_chain(shift=0.0):
    vix = vix_quotes("heston")
    return pd.DataFrame(
        {"expiry": 0.25, "strike": vix.strike, "forward": vix.forward + shift, "iv": vix.vol}
    )


def command(capsys, *arguments):
    app(["calibrate", *map(str, arguments)], standalone_mode=False)
    return capsys.readouterr()


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    file = tmp_path_factory.mktemp("shipped") / "model.toml"
    return lhdist.calibrate(CHAIN, file), file


def test_the_shipped_chain_is_its_generators_and_gives_back_its_model(shipped):
    generator, (fit, _) = runpy.run_path(JOBS / "make_quotes.py"), shipped
    pd.testing.assert_frame_equal(generator["make_chain"](), pd.read_csv(CHAIN), atol=0.011)
    for name in ("hurst", "vol_of_vol", "rho"):
        assert fit.lhdist.job["model"][name] == pytest.approx(generator["MODEL"][name], abs=0.002)
    assert fit["kernel_rmse"].idxmin().item() == "fractional"
    assert fit["kernel_rmse"].count() == 3
    assert fit["quotes"] + fit["dropped"].sum() == len(pd.read_csv(CHAIN))


def test_the_written_job_gives_the_forwards_and_the_errors_of_the_fit(shipped):
    fit, file = shipped
    book = fit["error"].to_dataframe()[["type", "expiry", "strike"]].reset_index(drop=True)
    job = load_job(file, {"book": book})
    assert job.resolved() == load_job(fit.lhdist.job, {"book": book}).resolved()
    market = job.market.build()
    np.testing.assert_allclose(market.forward(fit["expiry"].data), fit["forward"], rtol=1e-13)
    errors = lhdist.exact(job)["implied_vol"].data - fit["market_vol"].data
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(float(fit["rmse"]), abs=1e-6)


def test_simulation_at_the_defaults_reprices_the_fit(shipped):
    errors, stderrs = repricing_errors(shipped[0], paths=100_000)
    assert errors.size > 80
    assert stderrs.max() < 0.05
    assert (abs(errors) - 3 * stderrs).max() < LIMITS["equity"]


def test_a_large_rate_is_written_so_that_the_job_accepts_it_with_no_warning():
    quotes = OptionQuotes.build(1, 100, 135, vol=0.2, discount=0.7)
    market, warnings = market_table(quotes, 100)
    model = MODELS["heston"] | {"v0": 0.04, "theta": 0.04}
    job = load_job({"model": model, "market": market, "simulation": {"horizon": 1}})
    assert [*warnings, *job.warnings] == []
    assert job.market.build().discount(np.ones(1)) == pytest.approx(0.7, abs=1e-15)


def test_the_command_starts_from_a_model_and_replaces_it_only_when_told(shipped, tmp_path, capsys):
    out = tmp_path / "model.toml"
    out.write_bytes(shipped[1].read_bytes())
    arguments = [CHAIN, "--out", out, "--start", out, "--no-compare", "--format", "json"]
    arguments += ["--fix", "hurst=0.1", "--free", "mean_reversion", "--max-expiry", "1Y"]
    with pytest.raises(lhdist.InputError, match=r"exists.*--overwrite"):
        command(capsys, *arguments)
    assert out.read_bytes() == shipped[1].read_bytes()

    with pytest.warns(lhdist.AccuracyWarning, match="mean_reversion = 0 is at the lower bound"):
        printed = command(capsys, *arguments, "--overwrite")
    document, written = json.loads(printed.out), tomllib.loads(out.read_text())
    assert document["model"] == written["model"]
    assert document["market"] == written["market"] | {"valuation_date": "2026-12-18"}
    assert document["model"]["hurst"] == 0.1
    assert list(document["parameters"]) == ["vol_of_vol", "rho", "mean_reversion"]
    assert list(document["fit"]) == ["quotes", "rmse", "max_error", "inside_spread"]
    assert float(shipped[0]["rmse"]) < document["fit"]["rmse"] < 0.005
    assert says(document["warnings"], "lower bound")
    assert document["dropped"]["expires too late"] == 48
    assert "note: " in printed.err


def test_the_vix_is_printed_and_plotted_beside_the_market(tmp_path, capsys):
    files = tmp_path / "spx.csv", tmp_path / "<b>vix.csv", tmp_path / "fit.html"
    surface().to_csv(files[0])
    vix_chain(shift=1.5).to_csv(files[1])
    arguments = files[0], "--vix", files[1], "--report", files[2], "--kernel", "heston"
    with pytest.warns(lhdist.AccuracyWarning, match="doesn't fit an index's smiles and the VIX's"):
        printed = command(capsys, *arguments).out
    assert re.search(r"fractional +0\.\d+\nheston +0\.000\nexponentials +0\.0", printed)
    market, model = map(float, printed.splitlines()[-1].split()[1:3])
    assert market - model == pytest.approx(1.5, abs=0.002)

    page = files[2].read_text("utf-8")
    assert "<b>" not in page
    assert "&lt;b&gt;vix.csv: the model misses the VIX futures by up to 1.50" in page
    figures = dict(re.findall(r'<img alt="([^:]*):[^"]*" src="[^,]*,([^"]*)"', page))
    titles = {"Smile at 0.4 years", "Residuals", "Term structure of the skew", "VIX futures"}
    assert titles | {"Forward variance curve", "VIX smile at 0.25 years"} <= set(figures)
    assert all(b"<svg" in base64.b64decode(figure) for figure in figures.values())


def test_a_vix_weight_pulls_the_futures_towards_the_market():
    fit = lhdist.calibrate(surface(), vix=vix_chain(shift=3), vix_weight=1, **QUICK)
    assert abs(fit["vix_model_future"] - fit["vix_future"]).max() < 1.5
    assert fit["rmse"] > 0.001


def test_the_plotted_skew_is_the_slope_of_the_vols():
    table = surface()
    table["vol"] = 0.2 - 0.1 * np.log(table["strike"] / table["forward"])
    fit = lhdist.calibrate(table, fix={"mean_reversion": 0, "rho": -0.7}, **QUICK)
    market, _ = fit.lhdist.plot("skew", ax=Figure().subplots()).lines
    np.testing.assert_allclose(market.get_ydata(), -0.1)


def test_several_days_are_fitted_on_a_cluster_as_each_is_alone(client, tmp_path, capsys):
    files = [tmp_path / "spx-2027-01-05.csv", tmp_path / "spx-2027-01-04.csv"]
    surface().to_csv(files[0])
    surface("exponentials")[9:].to_csv(files[1])
    vix = pd.concat(vix_chain().assign(date=day) for day in ("2027-01-04", "2027-01-05"))
    steps, out, report = [], tmp_path / "model.toml", tmp_path / "fit.html"
    options = {"report": report, "client": client, "progress": lambda *step: steps.append(step)}
    with pytest.warns(
        lhdist.AccuracyWarning, match="VIX DataFrame, 2027-01-04: the model misses the VIX"
    ):
        fits = lhdist.calibrate(files, out, vix=vix, **options, **QUICK)
    assert steps == [(1, 2), (2, 2)]
    assert fits["market_vol"].count("quote").data.tolist() == fits["quotes"].data.tolist()
    assert "Fitted rho by day" in report.read_text("utf-8")
    with pytest.raises(lhdist.InputError, match=r"Select one first"):
        _ = fits.lhdist.job

    alone, first = lhdist.calibrate(files[1], **QUICK), fits.sel(date="2027-01-04")
    job = first.lhdist.job
    assert job["model"]["fitted"].pop("vix_future_errors")
    assert job == alone.lhdist.job
    written = tomllib.loads((tmp_path / "model-2027-01-04.toml").read_text())
    assert written["model"] == first.lhdist.job["model"]

    arguments = *files, "--kernel", "heston", "--no-compare", "--format", "csv"
    printed = command(capsys, *arguments, "--scheduler", client.scheduler.address).out
    header, *rows = (line.split(",") for line in printed.splitlines())
    assert [row[0] for row in rows] == ["2027-01-04", "2027-01-05"]
    assert float(rows[0][header.index("heston_rmse")]) == alone["rmse"]


def test_one_expiry_gets_a_warning_and_a_kernel_that_needs_more_quotes_has_no_error():
    with pytest.warns(lhdist.AccuracyWarning) as caught:
        fit = lhdist.calibrate(surface()[3:8], kernel="heston")
    assert says([str(warning.message) for warning in caught], "there is one expiry")
    assert fit["kernel_rmse"].isnull().data.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quotes": 7}, "quotes: 7 is not a table"),
        ({"quotes": "absent.csv"}, "absent.csv"),
        ({"quotes": [CHAIN, CHAIN]}, "is dated 2026-12-18 too"),
        ({"quotes": [CHAIN, CHAIN], "valuation_date": "2026-12-18"}, "has the same expiry"),
        ({"min_delta": 0.4, "max_expiry": "1M"}, "too few quotes"),
        ({"min_delta": 25}, "min_delta: .*write 10 delta as 0.1"),
        ({"rate": 4.5}, "rate: 4.5 would be 450% a year"),
        ({"valuation_date": "soon"}, "valuation_date: 'soon' is not a date"),
        ({"kernel": "hestom"}, "did you mean heston"),
        ({"fix": {"hurst": "low"}}, "hurst: 'low' is not a number"),
        ({"fix": ["hurst"]}, "is not a dict"),
        ({"start": {"model": {"rho": 0}}}, "vol_of_vol: this is missing"),
        ({"vix": OTHER}, "the VIX quotes are dated 2020-01-02"),
        ({"quotes": OTHER, "out": OTHER, "overwrite": True}, "named twice"),
        ({"out": "fit", "report": "fit"}, "named twice"),
        ({"out": ".."}, "not a plain file"),
        ({"out": "s3://bucket/model.toml"}, "not the name of a local file"),
        ({"out": "model.toml", "report": OTHER}, "not an lhdist report"),
    ],
)
def test_a_bad_argument_is_refused_and_nothing_is_written(
    arguments, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    Path(OTHER).write_text("expiry,strike,iv,forward\n0.1,20,0.8,20\n")
    with pytest.raises(lhdist.InputError, match=message):
        lhdist.calibrate(**{"quotes": CHAIN} | arguments)
    assert [path.name for path in tmp_path.iterdir()] == [OTHER]
