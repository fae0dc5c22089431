import csv
import json
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from scipy.stats import ncx2, norm
from typer.testing import CliRunner

import lhdist
from lhdist.cli.main import app
from tests.analysis.stores import BOOK, quantity, rough_job, scatter_of
from tests.support import make_job, price_here

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")


@pytest.fixture(scope="module")
def vix(client, fine_store):
    return lhdist.vix(fine_store, times=["6M"], client=client).squeeze()


@pytest.fixture(scope="module")
def sample(fine_store):
    return quantity(fine_store, "vix", 0.5)


def heston_vix_quantile(levels, v0=0.04, theta=0.05, nu=0.6, time=0.5, window=1 / 12):
    """Of the fine store, whose mean reversion is 2. Its variance is a noncentral chi-square."""
    scale, weight = nu**2 * -np.expm1(-2 * time) / 8, -np.expm1(-2 * window) / (2 * window)
    variance = scale * ncx2.ppf(levels, 8 * theta / nu**2, v0 * np.exp(-2 * time) / scale)
    return 100 * np.sqrt(theta + weight * (variance - theta))


def assert_same_prices(vix, run):
    for name, future in (("price", "future"), ("stderr", "future_stderr")):
        found = [vix[future].item(), *vix[name].data.ravel()]
        np.testing.assert_allclose(found, run[name][2:], rtol=1e-6)


def test_futures_and_options_get_the_runs_prices_and_warnings(client, coarse_store):
    with pytest.warns(lhdist.AccuracyWarning) as issued:
        vix = lhdist.vix(coarse_store, strikes=[20, 8], times=0.5, client=client)
    assert_same_prices(vix, lhdist.open(coarse_store))
    assert vix["type"].data.tolist() == [["vix_put", "vix_call"]]
    for phrase in ("VIX² was negative", "bias outweighs noise"):
        assert any(phrase in str(warning.message) for warning in issued)


@pytest.mark.parametrize(
    ("scheme", "step"), [("clp", 0.25), ("ivi", 0.25), ("euler-implicit", 0.25), ("euler", 1e-2)]
)
def test_another_window_agrees_with_a_run_that_had_it(client, tmp_path, scheme, step):
    job = rough_job(scheme=scheme, step=step)
    job["model"] |= {"factors": 5, "theta": 0.03, "vol_of_vol": 0.5}
    lhdist.run(job, tmp_path, client=client)
    run = lhdist.run(job, overrides={"simulation.vix_window": "1W"}, client=client)
    vix = lhdist.vix(tmp_path, window="1W", strikes=[8, 20], times=0.5, client=client)
    assert_same_prices(vix, run)
    floored = int((run["paths"].sel(quantity="vix", time=0.5) == 0).sum())
    assert vix.attrs["diagnostics"]["floored_vix"] == floored
    warned = any("with a window" in text for text in vix.attrs["diagnostics"]["warnings"])
    assert warned == (floored > 10)


def test_a_store_of_the_vix_alone_is_priced_without_the_controls_in_x_and_z(client, tmp_path):
    job = rough_job(BOOK[2:], store={"quantities": ["vix"]})
    run = lhdist.run(job, tmp_path, client=client)
    with mock.patch("lhdist.engine.planning.SCHEMES_WITHOUT_PRICE_CONTROLS", ["clp-relaxed"]):
        plain = price_here(job)
    assert (run["stderr"] < plain["stderr"]).all()
    vix = lhdist.vix(tmp_path, strikes=[8, 20], times=0.5, client=client)
    for found in (vix, lhdist.price(tmp_path, BOOK[2:], client=client)):
        np.testing.assert_allclose(found["price"].squeeze(), plain["price"], rtol=1e-6)


def test_another_window_needs_factors(client, fine_store):
    with pytest.raises(lhdist.InputError, match=r"store\.factors = true"):
        lhdist.vix(fine_store, window="2M", client=client)


@pytest.mark.parametrize("store", ["fine_store", "rough_store"])
def test_figures_are_within_noise_of_the_exact_ones(client, request, store):
    vix = lhdist.vix(request.getfixturevalue(store), times=["6M"], client=client).squeeze()
    assert abs(vix["future"] - vix["exact_future"]) < 4 * vix["future_stderr"] < 0.02
    assert abs(vix["vol_of_vix"] - vix["exact_vol_of_vix"]) < 4 * vix["vol_of_vix_stderr"] < 0.01
    priced = vix.dropna("strike", subset=["implied_vol"])
    assert priced.sizes["strike"] >= 3
    error = abs(priced["implied_vol"] - priced["exact_implied_vol"])
    assert (error < 4 * priced["implied_vol_stderr"]).all()


def test_quantiles_are_those_of_the_paths_and_of_the_model(vix, sample):
    levels = vix["probability"].data
    assert (abs(vix["quantiles"] - np.quantile(sample, levels)) < vix["quantiles_stderr"]).all()
    slope = (heston_vix_quantile(levels + 1e-6) - heston_vix_quantile(levels)) / 1e-6
    stderr = slope * np.sqrt(levels * (1 - levels) / sample.size)
    np.testing.assert_allclose(vix["quantiles_stderr"], stderr, rtol=0.2)
    assert (abs(vix["quantiles"] - heston_vix_quantile(levels)) < 4 * stderr).all()


def test_vol_of_vix_is_that_of_the_paths(vix, sample):
    def vol(batch):
        return np.sqrt(np.log(np.mean(batch**2) / np.mean(batch) ** 2) / 0.5)

    assert vix["vol_of_vix"].item() == pytest.approx(vol(sample))
    assert vix["vol_of_vix_stderr"].item() == pytest.approx(scatter_of(vol, sample), rel=0.2)


def test_the_error_of_a_vol_allows_for_the_noise_of_its_future(vix, sample, fine_store):
    x, z = (quantity(fine_store, name, 0.5) for name in ("integrated_variance", "driver"))
    rates = np.array([[0.5], [1]]) / np.sqrt(0.05 * 0.5 + (0.04 - 0.05) * -np.expm1(-1) / 2)
    basis = np.vstack([np.ones(x.size), sample**2, x, z, np.exp(-rates * z - rates**2 * x / 2)]).T
    for _, point in vix.dropna("strike", subset=["implied_vol"]).groupby("strike"):
        strike, future, vol = (point[name].item() for name in ("strike", "future", "implied_vol"))
        d1 = np.log(future / strike) / (vol * 0.5**0.5) + vol * 0.5**0.5 / 2
        hedged = np.maximum(sample - strike, 0) - norm.cdf(d1) * sample
        residual = hedged - basis @ np.linalg.lstsq(basis, hedged)[0]
        stderr = residual.std() / np.sqrt(sample.size) / (future * norm.pdf(d1) * 0.5**0.5)
        assert point["implied_vol_stderr"].item() == pytest.approx(stderr, rel=1e-3)


def test_a_rare_strike_is_left_out_unless_asked_for(client, tmp_path):
    lhdist.run(rough_job(paths=200), tmp_path, client=client)
    vix = lhdist.vix(tmp_path, times=0.5, client=client)
    rare = vix["flag"] == "rare"
    assert rare.any()
    assert (vix["price"].isnull() == rare).all()
    assert any("left out" in note for note in vix.attrs["notes"])
    with pytest.warns(lhdist.AccuracyWarning, match="flagged 'rare'"):
        lhdist.vix(tmp_path, strikes=90, times=0.5, client=client)


def test_of_many_times_few_get_smiles_and_exact_values(client, tmp_path):
    model = {"v0": 0.04, "theta": 0.04, "mean_reversion": 1, "vol_of_vol": 0, "rho": 0}
    job = make_job(model | {"hurst": 0.5}, [], paths=100, observe="1/200", horizon=1)
    lhdist.run(job, tmp_path, client=client)
    vix = lhdist.vix(tmp_path, client=client)
    np.testing.assert_allclose(vix["future"], np.full(200, 20.0))
    assert (vix["exact_future"].dropna("time")["time"].data == vix["expiry"].data).all()
    assert "12 of the 200 dates" in " ".join(vix.attrs["notes"])


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"times": "4M"}, "It has 0, 0.25, 0.5"),
        ({"times": []}, "times: the list is empty"),
        ({"strikes": "20,-1"}, "strikes: -1"),
        ({"strikes": "20%"}, "percentage"),
        ({"window": "soon"}, "window: .* is not a time"),
    ],
)
def test_bad_options_are_refused(client, fine_store, option, message):
    with pytest.raises(lhdist.InputError, match=message):
        lhdist.vix(fine_store, client=client, **option)


def test_the_command_gives_the_same_figures_in_each_format(client, fine_store, vix):
    def output(name):
        options = "--times", "6M", "--format", name, "--scheduler", client.scheduler.address
        done = CliRunner().invoke(app, ["vix", str(fine_store), *options], catch_exceptions=False)
        return done.stdout

    document, rows = json.loads(output("json")), list(csv.DictReader(output("csv").splitlines()))
    assert document["term_structure"][0]["future"] == float(rows[0]["future"]) == vix["future"]
    assert [row["strike"] for row in document["smiles"]] == vix["strike"].data.tolist()
    assert [float(row["strike"]) for row in rows[1:]] == vix["strike"].data.tolist()
    assert f"{vix['future'].item():.6g}" in output("table")


def test_workers_import_neither_xarray_nor_matplotlib():
    code = "import sys, lhdist.analysis.task, lhdist.convergence.moments; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"xarray", "matplotlib"} & set(loaded)
