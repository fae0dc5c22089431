import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import lhdist
from tests.analysis.stores import BOOK, copy_of, quantity, rough_job, scatter_of

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")


@pytest.fixture(scope="module")
def results(client, fine_store):
    ds = lhdist.open(fine_store).sel(time=[0.5])
    analyses = ("surface", "skew", "vix", "moments")
    return {name: getattr(ds.lhdist, name)(client=client) for name in analyses}


def test_every_way_of_opening_a_run_gives_the_same_results(client, coarse_store):
    stored = lhdist.open(coarse_store)
    for ds in (stored, xr.open_zarr(coarse_store), lhdist.run(rough_job(), client=client)):
        assert ds.lhdist.job == stored.attrs["job"]
        np.testing.assert_array_equal(ds.lhdist.prices()["price"], stored["price"])
        with pytest.warns(lhdist.AccuracyWarning, match="negative"):
            surface = ds.lhdist.surface(strikes=[90, 100], times="6M", client=client)
        np.testing.assert_allclose(surface["price"][0], stored["price"][:2], rtol=1e-12)


def test_a_run_in_memory_has_other_windows_too(client, coarse_store):
    options = {"window": "1W", "strikes": 15, "times": 0.5, "client": client}
    in_memory = lhdist.run(rough_job(), client=client).lhdist.vix(**options)
    xr.testing.assert_allclose(in_memory, lhdist.vix(coarse_store, **options), atol=1e-5)


def test_the_surface_is_within_noise_of_the_exact_one(results):
    surface = results["surface"]
    assert surface["implied_vol"].count() >= 15
    assert (abs(surface["error_in_stderrs"].fillna(0)) < 4).all()
    assert ((surface["type"] == "call") == (surface["strike"] >= surface["forward"]).T).all()


def test_the_skew_is_the_slope_of_the_exact_smile(results):
    skew, forward = results["skew"].squeeze(), 100 * np.exp(0.02 * 0.5)
    calls = [{"type": "call", "expiry": 0.5, "strike": list(forward * np.exp([-1e-3, 1e-3]))}]
    vols = lhdist.exact(skew.lhdist.job | {"instrument": calls})["implied_vol"].data
    assert skew["exact_skew"].item() == pytest.approx(np.diff(vols)[0] / 2e-3, rel=1e-3)
    assert abs(skew["skew"] - skew["exact_skew"]) < 4 * skew["skew_stderr"] < 0.01


def test_moments_are_those_of_the_paths_and_near_the_exact_ones(results, fine_store):
    moments = results["moments"].squeeze()
    for name, stored, statistic in [
        ("E[S]", "spot", np.mean),
        ("E[V]", "variance", np.mean),
        ("E[X]", "integrated_variance", np.mean),
        ("Var X", "integrated_variance", lambda x: np.var(x, ddof=1)),
        ("E[VIX²]", "vix", lambda vix: np.mean(vix**2)),
    ]:
        found, sample = moments.sel(moment=name), quantity(fine_store, stored, 0.5)
        assert found["simulated"].item() == pytest.approx(statistic(sample))
        assert found["stderr"].item() == pytest.approx(scatter_of(statistic, sample), rel=0.2)
        assert abs(found["simulated"] - found["exact"]) < 4 * found["stderr"]
    assert moments.attrs["diagnostics"]["warnings"] == []


def test_biased_moments_draw_a_warning(client):
    ds = lhdist.run(rough_job(scheme="euler-implicit"), client=client)
    with pytest.warns(lhdist.AccuracyWarning, match="moments miss .* Var X"):
        ds.lhdist.moments(client=client)


def test_results_have_long_names_and_a_readable_accessor(results):
    for name, result in results.items():
        assert all("long_name" in variable.attrs for variable in result.data_vars.values())
        assert repr(result.lhdist).startswith(f"<lhdist: {name}, 400,000 paths")
    assert "not an lhdist result" in repr(xr.Dataset().lhdist)


@pytest.mark.parametrize(
    ("result", "plot"),
    [
        *((name, None) for name in ("surface", "skew", "moments")),
        *(("vix", plot) for plot in ("smiles", "futures", "quantiles", "vol_of_vix")),
    ],
)
def test_plots_have_units_and_a_legend(results, result, plot):
    ax = Figure().subplots()
    assert results[result].lhdist.plot(plot, ax) is ax
    assert all(label.endswith(")") for label in (ax.get_xlabel(), ax.get_ylabel()))
    assert len(ax.get_legend().get_texts()) > 1


def test_the_plot_of_paths_shows_the_first_of_them(client, fine_store):
    ds = lhdist.open(fine_store)
    ax = ds.lhdist.plot("paths", Figure().subplots(), quantity="vix", client=client)
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), ds["paths"].sel(quantity="vix")[0])


@pytest.mark.parametrize("opened", ["lhdist", "xarray", "memory"])
def test_selected_paths_are_refused(client, coarse_store, opened):
    ds = {"lhdist": lhdist.open, "xarray": xr.open_zarr}.get(
        opened, lambda _: lhdist.run(rough_job(), client=client)
    )(coarse_store)
    high = ds["paths"].sel(quantity="vix", time=0.5, drop=True) > 15
    masked = ds.assign(paths=ds["paths"].where(high))
    for part in (ds.isel(path=slice(100)), ds.isel(path=0), masked):
        for ask in (part.lhdist.vix, part.lhdist.prices):
            with pytest.raises(lhdist.InputError, match="selected or changed"):
                ask()


def test_selected_instruments_have_no_total(coarse_store):
    prices = lhdist.open(coarse_store).isel(instrument=[0]).lhdist.prices()
    assert prices.sizes == {"instrument": 1}
    assert "total" not in prices


def test_an_unfinished_or_replaced_store_is_refused(client, coarse_store, tmp_path):
    store = copy_of(coarse_store, tmp_path)
    (store / "paths" / "c.1.0.0").unlink()
    plain, partial = xr.open_zarr(store), lhdist.open(store, partial=True)
    for ask in (plain.lhdist.prices, plain.lhdist.moments, partial.lhdist.vix):
        with pytest.raises(lhdist.InputError, match="unfinished"):
            ask()
    with pytest.warns(lhdist.AccuracyWarning, match="unfinished"):
        partial.lhdist.prices()
    lhdist.run(rough_job(seed=2), store, overwrite=True, client=client)
    with pytest.raises(lhdist.InputError, match="run again"):
        plain.lhdist.prices()


@pytest.mark.parametrize("stored", [True, False])
def test_a_sweep_is_analysed_one_scenario_at_a_time(client, tmp_path, stored):
    job = rough_job(BOOK[:1], paths=5000) | {"sweep": {"rho": [-0.7, -0.2]}}
    ds = lhdist.run(job, tmp_path if stored else None, client=client)
    with pytest.raises(lhdist.InputError, match=r"ds\.sel\(rho=-0\.7\)"):
        ds.lhdist.skew(client=client)
    surface = ds.sel(rho=-0.2).lhdist.surface(strikes=[90, 100], times=0.5, client=client)
    np.testing.assert_allclose(surface["price"][0], ds["price"].sel(rho=-0.2), rtol=1e-12)
