"""`converge` on a job and on stores, through real workers."""

import csv
import io
import json
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import lhdist
from lhdist.cli.convergence import show_study
from lhdist.cli.options import Format
from lhdist.reporting.convergence_plots import plot_error, plot_settling
from tests.support import lhdist_cli, make_job, write_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

BOOK = [
    {"id": r"$\oops{$", "type": "put", "expiry": 1, "strike": 100},
    {"type": "vix_future", "expiry": 0.5},
    {"type": "asian_put", "expiry": 1, "strike": 100, "fixings": 2},
]
PUT, FUTURE, ASIAN = r"$\oops{$ put T=1 K=100", "vix_future T=0.5", "asian_put T=1 K=100"
JOB = make_job("set1", BOOK, {"rate": 0.2}, paths=32_768, chunk_paths=32_768, observe="1M")


def warned(result, *words):
    texts = result.attrs["diagnostics"]["warnings"]
    return any(all(word in text for word in words) for text in texts)


def never(done, total):
    raise AssertionError("the study started")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return tmp_path_factory.mktemp("study") / "study.zarr"


@pytest.fixture(scope="module")
def study(client, saved):
    with pytest.warns(lhdist.AccuracyWarning):
        return lhdist.converge(
            JOB,
            steps=[1, 2, 4, 8, 16],
            schemes=["ivi", "euler", "clp"],
            tolerance=0.2,
            out=saved,
            client=client,
        )


@pytest.fixture(scope="module")
def stores(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    variants = {
        "coarse": {"simulation.step": 0.5},
        "fine": {"simulation.step": 0.25},
        "short": {"simulation.step": 0.25, "simulation.paths": 16_384},
        "bare": {"simulation.step": 0.125, "store.keep_paths": False},
        "other": {"model.rho": 0, "market.spot": 90, "simulation.paths": 100},
    }
    job = make_job("set1", BOOK, paths=5 * 8192, chunk_paths=8192)
    for name, overrides in variants.items():
        lhdist.run(job, folder / name, overrides=overrides, client=client)
    return {name: folder / name for name in variants}


def test_the_result_is_labelled(study):
    assert study.attrs["kind"] == "convergence"
    assert study["estimate"].dims == ("scheme", "steps", "target")
    assert study["scheme"].values.tolist() == ["ivi", "euler", "clp"]
    assert study["target"].values.tolist() == ["E[X]", "Var X", PUT, FUTURE, ASIAN]
    for variable in study.data_vars.values():
        assert variable.attrs["long_name"]
        assert variable.dtype.kind != "f" or variable.attrs["units"]


def test_counts_with_one_grid_run_once_and_observe_is_dropped(study):
    clp = study.sel(scheme="clp")
    assert clp["steps"].values.tolist() == clp["grid_steps"].values.tolist() == [2, 4, 8, 16]
    np.testing.assert_allclose(clp["step"], 1 / clp["steps"])
    assert warned(study, "1, 2", "same grid")


def test_the_mean_measures_the_scheme_and_not_the_control(study):
    mean = study.sel(target="E[X]")
    clp, ivi = mean.sel(scheme="clp"), mean.sel(scheme="ivi")
    assert (abs(clp["error"]) < 4 * clp["stderr"]).all()
    assert (clp["stderr"] / clp["reference"] > 1e-5).all()
    assert (clp["stderr"] / clp["reference"] < 1e-3).all()
    assert np.isnan(clp["order"])
    assert (abs(ivi["error"]) > 4 * ivi["stderr"]).all()
    assert ivi["order"] == pytest.approx(1, abs=0.2)


def test_the_estimates_are_those_of_the_runs_own_paths(client):
    job = make_job("set1", BOOK[:1], {"rate": 0.2}, scheme="ivi", step=5, horizon=5)
    cell = lhdist.converge(job, steps=1, client=client).squeeze()
    run = lhdist.run(job, overrides={"simulation.seed": cell["seed"].item()}, client=client)
    x = run["paths"].sel(quantity="integrated_variance", time=5).values
    noise = np.array([x.std(), ((x - x.mean()) ** 2).std()]) / np.sqrt(x.size)
    assert cell["error"][0] ** 2 > 10 * noise[1]  # the squared bias would show, if left in
    assert (abs(cell["estimate"][:2] - [x.mean(), x.var()]) < 4 * noise).all()
    np.testing.assert_allclose(cell["estimate"][2:], run["price"], rtol=1e-12)


def test_an_unstable_scheme_is_reported_with_the_step_it_needs(study):
    euler = study.sel(scheme="euler")
    assert euler["status"].values.tolist() == ["diverged", "diverged", "done", "done"]
    assert 1 / 8 < euler["needed_step"][0] < 1 / 4
    assert euler["estimate"][:2].isnull().all()
    assert warned(study, "euler at steps=2", "diverged", "7 steps or more")


def test_a_study_that_only_diverges_still_reports(tmp_path):
    result = lhdist.converge(JOB, steps=2, schemes="euler", tolerance=1, plot=tmp_path / "a.png")
    assert result["status"].item() == "diverged"
    assert "diverged" in result["verdict"].item()
    assert (tmp_path / "a.png").exists()


def test_references_are_exact_or_else_extrapolated_from_the_best_scheme(study):
    np.testing.assert_allclose(study["reference"][2:4], lhdist.exact(JOB)["price"][:2])
    assert study["reference_kind"].values.tolist() == ["exact"] * 4 + ["richardson"]
    asian = study["estimate"].sel(scheme="clp", target=ASIAN)
    assert study["reference"].sel(target=ASIAN) == pytest.approx(2 * asian[-1] - asian[-2])
    assert warned(study, ASIAN, "Richardson", "clp")


def test_the_named_step_meets_the_tolerance_on_fresh_paths(study, client):
    step = study["longest_step"].sel(scheme="clp").item()
    overrides = {"simulation.step": step, "simulation.observe": 1, "simulation.seed": 2}
    run = lhdist.run(JOB, overrides=overrides, check=True, client=client)
    assert abs(run["error"]).max() < study.attrs["tolerance"]


def test_an_early_expiry_that_no_count_refines_gets_no_reference(client):
    book = [{"type": "asian_put", "expiry": 0.1, "strike": 100, "fixings": 2}]
    job = make_job("set1", book * 2, paths=4096, horizon=2)
    result = lhdist.converge(job, steps="2,4", tolerance=10, client=client)
    assert result["grid_steps"].values.tolist() == [[4, 6]]
    assert len(set(result["target"].values)) == 4
    np.testing.assert_allclose(result["target_step"][..., 2:], 0.05)
    assert result["reference_kind"].values.tolist() == ["exact", "exact", "none", "none"]
    assert np.isnan(result["longest_step"].item())
    assert warned(result, "is unknown")


def test_defaults_surround_the_jobs_own_step_and_warnings_are_carried(client):
    job = make_job("rough", [], paths=4096, step=0.25, horizon=1)
    result = lhdist.converge(job, client=client)
    assert result["scheme"].values.tolist() == ["clp-relaxed"]
    assert result["steps"].values.tolist() == [1, 2, 4, 8, 16]
    assert warned(result, "clp-relaxed at steps=1: VIX² was negative")


def test_a_run_does_not_depend_on_the_others_in_its_study(study, client):
    alone = lhdist.converge(JOB, steps=[4], schemes=["clp"], client=client)
    xr.testing.assert_equal(alone["estimate"], study["estimate"].sel(scheme=["clp"], steps=[4]))
    seeds = study["seed"].values[study["status"] == "done"]
    assert len(set(seeds)) == seeds.size


def test_the_store_opens_everywhere(study, saved):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(saved).load()
    for opened in (plain, lhdist.open(saved), lhdist.info(saved)):
        assert opened.attrs["diagnostics"] == study.attrs["diagnostics"]
        for name, variable in study.variables.items():
            np.testing.assert_equal(opened[name].values.tolist(), variable.values.tolist())


def test_a_target_in_use_is_refused_before_computing(study, saved, tmp_path):
    with pytest.raises(lhdist.InputError, match="--overwrite"):
        lhdist.converge(JOB, out=saved, progress=never)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(lhdist.InputError, match="not an lhdist store"):
        lhdist.converge(JOB, out=tmp_path, overwrite=True, progress=never)


def test_overwrite_leaves_nothing_of_the_old_study(tmp_path):
    lhdist.converge(JOB, steps=2, schemes="euler", out=tmp_path, tolerance=1)
    lhdist.converge(JOB, steps=4, schemes="euler", out=tmp_path, overwrite=True)
    assert lhdist.open(tmp_path)["steps"].item() == 4
    assert "verdict" not in lhdist.open(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": "1,x"}, "steps: .*not a number"),
        ({"steps": [0.25]}, "steps: .*whole"),
        ({"steps": [0]}, "steps: .*at least 1"),
        ({"steps": []}, "steps is empty"),
        ({"schemes": "clp,eulr"}, "schemes: .*euler"),
        ({"tolerance": 0}, "tolerance: .*above 0"),
        ({"tolerance": float("nan")}, "tolerance: .*finite"),
        ({"plot": "errors.txt"}, r"\.png"),
        ({"plot": f"{__file__}/errors.png"}, "can't be written"),
        ({"job": JOB | {"sweep": {"model.rho": [0, 0.1]}}}, r"\[sweep\]"),
        ({"job": make_job(instruments=[], horizon=1), "tolerance": 1}, "no instruments"),
        ({"job": "missing.zarr"}, "no store"),
        ({"job": "missing.zarr", "steps": [1]}, "compared as they are"),
        ({"job": []}, "not a job"),
    ],
)
def test_bad_input_is_refused_at_once(arguments, message):
    with pytest.raises(lhdist.InputError, match=message):
        lhdist.converge(**{"job": JOB} | arguments, progress=never)


def test_stores_are_compared_and_their_prices_settle(stores, client, tmp_path):
    given = [stores[name] for name in ("short", "fine", "coarse", "bare")]
    result = lhdist.converge(given, out=tmp_path / "out", plot=tmp_path / "a.svg", client=client)
    assert result["steps"].values.tolist() == [2, 4, 8]
    fine, short = lhdist.open(stores["fine"]), lhdist.open(stores["short"])
    cell = result.sel(scheme="clp-relaxed", steps=4, store=str(stores["fine"]))
    np.testing.assert_array_equal(cell["estimate"][2:], fine["price"])
    assert abs(cell["error"][0]) < 4 * cell["stderr"][0]
    assert (cell["settling_paths"] / 8192).values.tolist() == [1, 2, 4, 5]
    np.testing.assert_allclose(cell["settling"][[1, -1], 2:], [short["price"], fine["price"]])
    assert warned(result, "short has the scheme and steps of")
    assert result["estimate"].sel(steps=8, target="E[X]").isnull()
    assert warned(result, "bare: E[X] and Var X are left out")
    ax = plot_settling(lhdist.open(tmp_path / "out"), FUTURE, Figure().subplots())
    np.testing.assert_array_equal(ax.containers[1][0].get_ydata(), cell["settling"][:, 3])


def test_stores_of_other_jobs_are_refused_by_key(stores):
    with pytest.raises(lhdist.InputError, match=r"differ in model\.rho, market\.spot\."):
        lhdist.converge([stores["fine"], stores["other"]])
    with pytest.raises(lhdist.InputError, match="would replace"):
        lhdist.converge(stores["fine"], out=stores["fine"], overwrite=True)


@pytest.mark.parametrize(("against", "along"), [("step", "step"), ("cost", "cpu_seconds")])
def test_plots_draw_errors_and_floors_with_ids_as_plain_text(study, against, along):
    figure = Figure()
    ax = plot_error(study, against, PUT, figure.subplots())
    figure.savefig(io.BytesIO())
    ivi, (errors, _, floor) = study.sel(scheme="ivi", target=PUT), ax.lines[:3]
    assert ax.get_title() == PUT
    np.testing.assert_array_equal(errors.get_xydata().T, [ivi[along], abs(ivi["error"])])
    np.testing.assert_array_equal(floor.get_ydata(), ivi["noise_floor"])


def test_plots_refuse_what_the_study_lacks(study):
    with pytest.raises(lhdist.InputError, match="no target 'nothing'"):
        plot_error(study, target="nothing")
    with pytest.raises(lhdist.InputError, match="store"):
        plot_settling(study)


def test_the_command_runs_a_job(tmp_path):
    job, plot = (
        write_job(tmp_path / "job.toml", JOB | {"instrument": BOOK[1:2]}),
        tmp_path / "new" / "errors.png",
    )
    options = ["--steps", "1,4", "--schemes", "clp,euler", "--set", "simulation.paths=4096"]
    options += ["--tolerance", 5, "--plot", plot, "--workers", 1]
    document = json.loads(lhdist_cli("converge", job, *options, "--format", "json").stdout)
    rows = [row for row in document["results"] if row["target"] == FUTURE]
    assert [row["paths"] for row in rows] == [4096, 4096, 0, 4096]
    assert (rows[2]["status"], rows[2]["estimate"]) == ("diverged", None)
    assert [row["longest_step"] for row in document["verdicts"]] == [0.5, 0.125]
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_command_compares_stores(stores):
    table = lhdist_cli("converge", stores["bare"], "--tolerance", 1).stdout
    assert "as paths are added" in table
    assert "clp-relaxed: no verdict" in table


def test_csv_has_a_row_for_each_estimate_and_no_verdict(study, capsys):
    show_study(study, Format.csv)
    printed = capsys.readouterr()
    estimates = [
        float(row["estimate"] or "nan") for row in csv.DictReader(io.StringIO(printed.out))
    ]
    np.testing.assert_array_equal(estimates, study["estimate"].transpose("target", ...).values.flat)
    assert "clp: the longest step" in printed.err
