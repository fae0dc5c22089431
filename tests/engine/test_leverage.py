"""Prices under a leverage function, and the table of what works with it and what is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lhdist
from lhdist.cli.main import app
from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.errors import InputError
from lhdist.instruments.registry import PAYOFFS, payoff_class
from lhdist.job.load import load_job
from lhdist.job.simulation import GREEKS
from lhdist.schemes.registry import SCHEMES
from tests.identities.books import every_type
from tests.identities.harsh import job_of, results
from tests.leverage import BOOK, DUPIRE, HESTON, constant, table
from tests.support import make_job, price_here

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

LEVERED = HESTON | {"leverage": table()}
PUT = {"type": "put", "expiry": 0.5, "strike": 95}
# QuantLib 1.44's finite differences, from `python -m tests.benchmarks leverage`.
UNDER_HESTON = [1.4809, 5.1589, 0.5034, 0.5045, 6.7133, 3.2302]
UNDER_DUPIRE = [0.8824, 5.3354, 0.9961, 0.4306, 4.5241, 4.8957]
AMERICAN_PUT, PURE_AMERICAN_PUT = 6.6311, 6.8410


def agree(found, wanted, name="price", share=0.0):
    stderr = found["stderr" if name == "price" else f"{name}_stderr"].data
    return (abs(found[name].data - wanted) <= 4 * stderr + share * abs(wanted) + 1e-9).all()


@pytest.mark.parametrize(("model", "wanted"), [(HESTON, UNDER_HESTON), (DUPIRE, UNDER_DUPIRE)])
def test_prices_agree_with_quantlib_under_heston_and_under_dupire(model, wanted):
    book = [each | {"expiry": 0.5} for each in BOOK]
    found = price_here(make_job(model | {"leverage": table()}, book, step="auto", paths=16_384))
    assert agree(found, np.array(wanted))
    assert (found["stderr"] < 0.01 * found["price"]).all()
    assert (abs(found["leverage_effect"]) > 8 * found["stderr"]).all()


def test_an_american_put_agrees_with_quantlib():
    put, market = PUT | {"strike": 105, "exercise": "american"}, {"rate": 0.06, "dividend": 0.0}
    found = price_here(make_job(LEVERED, [put], market, step="auto", paths=16_384))
    assert found["stderr"] < 0.02
    assert agree(found, AMERICAN_PUT)
    assert agree(found, AMERICAN_PUT - PURE_AMERICAN_PUT, "leverage_effect")


def scaled(model, value):
    """Return the pure model that a constant leverage makes."""
    keys = {"v0": value**2, "theta": value**2, "vol_of_vol": value}
    return model | {key: factor * model[key] for key, factor in keys.items()}


@pytest.mark.parametrize("reduce", [True, False])
def test_a_constant_leverage_is_a_pure_model_for_every_contract(reduce):
    rough, rates = HESTON | {"hurst": 0.1, "factors": 4, "vol_of_vol": 0.2}, {"rate": 0.05}
    book = [each for each in every_type(0.04) if not payoff_class(each).on_vix]
    found, wanted, pure = (
        results(job_of(model, book, rates, step=0.05, refine=1, variance_reduction=reduce))
        for model in (rough | {"leverage": constant(1.25)}, scaled(rough, 1.25), rough)
    )
    noise = np.hypot(found["stderr"], wanted["stderr"])
    assert (abs(found["price"] - wanted["price"]) <= 4 * noise + 1e-9).all()
    noise = np.hypot(noise, np.hypot(found["leverage_effect_stderr"], pure["stderr"]))
    moved = wanted["price"] - pure["price"]
    assert (abs(found["leverage_effect"] - moved) <= 4 * noise + 1e-9).all()


def test_greeks_under_a_constant_leverage_are_those_of_its_pure_model():
    names = ["delta", "gamma", "time_decay", "rate_rho", "dividend_rho", "d_rho"]
    book, market = [PUT, PUT | {"type": "call"}, PUT | {"type": "digital_put"}], {"rate": 0.03}
    options = {"step": 0.04, "paths": 16_384, "greeks": names}
    found = price_here(make_job(HESTON | {"leverage": constant(1.2)}, book, market, **options))
    wanted = lhdist.exact(make_job(scaled(HESTON, 1.2), book, market, **options))
    for name in ("price", *names):
        assert agree(found, wanted[name].data, name, 0.01), name


def test_time_decay_takes_the_leverage_at_the_expiry():
    """With no vol of vol, a function of time alone gives Black's formula."""
    flat = DUPIRE | {"leverage": table({0.2: [2], 1: [1]}, [1])}
    found = price_here(make_job(flat, [PUT], step=0.07, greeks=["time_decay"]))

    def black(expiry):
        variance = 0.04 * (4 * 0.2 + expiry - 0.2) / expiry
        model = flat | {"leverage": None, "v0": variance, "theta": variance}
        return lhdist.exact(make_job(model, [PUT | {"expiry": expiry}]))["price"].data

    assert agree(found, black(0.5))
    assert agree(found, (black(0.499) - black(0.501)) / 0.002, "time_decay")


def test_the_spot_is_a_martingale_and_the_variance_is_the_pure_models():
    levered, pure = (
        lhdist.run(make_job(model, [PUT], step=0.25, paths=32_768), workers=0)["paths"]
        for model in (LEVERED, HESTON)
    )
    spot = levered.sel(quantity="spot")[:, -1]
    assert abs(spot.mean() - 100) < 4 * spot.std() / spot.size**0.5
    assert_array_equal(*(each.sel(quantity=["variance", "driver"]) for each in (levered, pure)))


def test_the_self_check_and_a_tolerance_see_the_bias_of_the_leverage():
    put = PUT | {"strike": 85}
    job = make_job(DUPIRE | {"leverage": table()}, [put], step="1/16", self_check=True)
    (warning,) = lhdist.run(job, workers=0).attrs["diagnostics"]["warnings"]
    assert "the steps bias the implied vols of vanillas by -0." in warning

    job["simulation"] = {"seed": 1, "step": "1/16", "tolerance": 0.02}
    found = lhdist.run(job | {"store": {"keep_paths": False}}, workers=0)
    assert found["tolerance_status"].item() == "met"
    assert abs(found["price"] - UNDER_DUPIRE[0]) < found["error_bound"] <= 0.02


def test_every_contract_greek_scheme_and_command_works_or_is_refused(tmp_path):
    lifted, book = LEVERED | {"hurst": 0.4, "factors": 2}, every_type(0.02)
    assert {each.type for each in book} == set(PAYOFFS)
    for row in [each for each in book if payoff_class(each).on_vix]:
        with pytest.raises(InputError, match=f"{row.type}.* leverage function.* --jumps"):
            make_plan(job_of(lifted, [row]))
        book.remove(row)
    greeks = [name for name in GREEKS if "jump" not in name and name != "min_variance_delta"]
    for name in set(GREEKS) - set(greeks):
        with pytest.raises(InputError, match=f"leave {name} out"):
            make_plan(job_of(lifted, book, greeks=name))
    plan = make_plan(job_of(lifted, book, step=0.25, refine=1, greeks=greeks))
    prices = price_table(plan.book, plan.book.estimate(plan.book.sums(plan.simulate(0, 256)[1])))
    for name in ("price", "leverage_effect", *greeks):
        assert np.isfinite(prices[name]).all(), name

    for scheme in SCHEMES:
        job = make_job(LEVERED, [PUT | BOOK[1]], scheme=scheme, step=0.02, paths=8192)
        assert agree(price_here(job), UNDER_HESTON[1], share=0.01), scheme

    store, here = tmp_path / "run.zarr", {"workers": 0}
    rows = [
        PUT,
        BOOK[-1] | {"expiry": 0.02, "barrier": 97},
        {"type": "variance_swap", "expiry": 0.5},
    ]
    job = make_job(LEVERED, rows, {"valuation_date": "2027-01-04"}, step=0.125, paths=8192)
    ran = lhdist.run(job, store, **here)
    fall = price_here(job | {"market": {"spot": 95}})["price"] - ran["price"]

    def is_resumed():
        more = {"simulation.paths": 16_384}
        resumed, fresh = (lhdist.run(job, out, overrides=more, **here) for out in (store, None))
        return resumed["price"].equals(fresh["price"])

    def falls_as_a_run_does():
        found = lhdist.scenarios(job, spot="-5%", **here)
        noise = np.hypot(found["pnl_stderr"].data, 2 * ran["stderr"].data)
        return (abs(found["pnl"].data - fall.data) < 4 * noise).all()

    commands = {
        "price": lambda: np.allclose(lhdist.price(store, rows, **here)["price"], ran["price"]),
        "run": is_resumed,
        "info": lambda: lhdist.info(store).attrs["job"]["model"]["leverage"] == table(),
        "verify": lambda: lhdist.verify(store, **here).attrs["sound"],
        "converge": lambda: (
            lhdist.converge(job | {"instrument": [PUT]}, steps=[8, 16], **here)["reference_kind"]
            == "richardson"
        ).all(),
        "scenarios": falls_as_a_run_does,
        "report": lambda: (
            "moved by the leverage" in lhdist.report(store, tmp_path / "r.html", **here).read_text()
        ),
    }
    vix = lhdist.CustomPayoff("own", lambda paths: paths.vix(0.5), [0.5])
    refusals = [
        ("exact", lambda: lhdist.exact(job), "model.leverage=none"),
        ("vix", lambda: lhdist.vix(store, **here), "--jumps"),
        ("explain", lambda: lhdist.explain(job, job, **here), "Leave out model.leverage"),
        ("explain", lambda: lhdist.explain(job | {"model": HESTON}, job, **here), "Leave out"),
        ("run", lambda: lhdist.run(job, check=True, **here), "--tolerance"),
        ("run", lambda: lhdist.run(job, payoffs=[vix], **here), "--jumps"),
        ("run", lambda: lhdist.run(job | {"store": {"quantities": "vix"}}, **here), "--jumps"),
        ("run", lambda: load_job(job, {"model.variance_floor": 0.01}), "keep the jumps"),
        ("price", lambda: lhdist.price(store, [PUT | {"exercise": 1}], **here), "lhdist run"),
        ("scenarios", lambda: lhdist.scenarios(job, vol="1%", **here), "leave the vols out"),
    ]
    elsewhere = {"init", "calibrate"}  # One reads no model, and tests/calibration has the other.
    walked = {*commands, *(name for name, _, _ in refusals), *elsewhere}
    assert {each.callback.__name__ for each in app.registered_commands} == walked
    for name, works in commands.items():
        assert works(), name
    for _, refused, remedy in refusals:
        with pytest.raises(InputError, match=f"leverage function.*{remedy}"):
            refused()


def test_a_table_is_read_from_a_file_and_recorded_only_if_it_is_given(tmp_path):
    (path := tmp_path / "l.csv").write_text("Expiry;Moneyness;L\n6M;110%;0,9\n6M;90%;1,2\n")
    job = load_job(make_job(HESTON, [PUT]), {"model.leverage": str(path)})
    assert job.resolved()["model"]["leverage"] == table({0.5: [1.2, 0.9]}, [0.9, 1.1])
    assert load_job(job.resolved()).model == job.model
    assert_allclose(
        job.model.leverage.slices[0.5](np.log([0.5, 0.99**0.5, 2])), [1.2, 1.08**0.5, 0.9]
    )
    assert "leverage" not in load_job(make_job()).resolved()["model"]


@pytest.mark.parametrize(
    ("leverage", "message"),
    [
        (table({1: [1.1]}, [-0.1]), "moneyness.*the spot over its forward"),
        (table({1: [1.1]}, [90]), "moneyness.*the spot over its forward"),
        (table({1: [0.0]}, [1]), "leverage.*1 leaves the model as it is"),
        (table({1: [1.0, 1.1]}, [1, 1]), "the same time and moneyness"),
        ({"time": [1], "leverage": [1]}, "moneyness"),
        (1.2, "model.leverage"),
    ],
)
def test_a_bad_table_is_refused(leverage, message):
    with pytest.raises(InputError, match=message):
        load_job(make_job(HESTON | {"leverage": leverage}, [PUT]))
