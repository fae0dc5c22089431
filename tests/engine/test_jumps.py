"""Simulation with jumps, and the table of what works with them and what is refused."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lhdist
from lhdist.cli.main import app
from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.errors import InputError
from lhdist.instruments.registry import PAYOFFS
from lhdist.job.feasibility import check_curve
from lhdist.job.load import load_job
from lhdist.job.model import JUMP_KEYS
from lhdist.job.simulation import GREEKS
from lhdist.schemes.registry import SCHEMES
from tests.defaults import LIMITS, default_job, errors, exact, smiles
from tests.identities.books import every_type
from tests.identities.harsh import job_of, results
from tests.instruments.trades import trade
from tests.jumps import MODELS, curve, without_jumps
from tests.support import make_job, price_here, price_seeds

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

HESTON = MODELS["heston"]
FLOOR_ALONE = without_jumps(HESTON) | {"variance_floor": 0.01}
PUT = {"type": "put", "expiry": 0.5, "strike": 95}


@pytest.mark.parametrize("name", ["spx", "small jumps"])
def test_the_default_grid_is_within_the_limits(name):
    model = MODELS[name]
    for kind, (excess, label) in errors(
        default_job(model, smiles(model, [0.5], [0.1]), 40_000)
    ).items():
        assert excess < LIMITS[kind], (kind, label)


@pytest.mark.parametrize("model", [MODELS["crisis"], FLOOR_ALONE])
def test_plain_paths_have_the_exact_prices_and_daily_returns_see_the_jumps(model):
    swap = {"type": "variance_swap", "expiry": 0.1}
    book = [
        {"type": "put", "expiry": 0.1, "strike": [85, 100]},
        {"type": "forward_start_put", "start": 0.05, "expiry": 0.1, "strike": 0.97},
        {"type": "asian_put", "expiry": 0.1, "strike": 99, "fixings": 5, "average": "geometric"},
        {"type": "digital_call", "expiry": 0.1, "strike": 101},
        swap,
    ]
    wanted = exact(make_job(model, book))["price"].data
    wanted = np.append(wanted, wanted[-1])  # The drift adds under 2% to the daily squares.
    for reduce in (False, True):
        daily = swap | {"fixings": 25}
        found = price_here(make_job(model, [*book, daily], step=0.004, variance_reduction=reduce))
        allowed = 4 * found["stderr"].data + np.append(np.zeros(len(wanted) - 1), 0.02 * wanted[-1])
        assert (abs(found["price"].data - wanted) < allowed).all()


@pytest.mark.parametrize("days", [1, 7])
def test_a_run_that_meets_few_large_jumps_has_honest_errors_or_is_flagged(days):
    model, expiry = MODELS["spx"], days / 365
    swap = {"type": "variance_swap", "expiry": expiry}
    book = [*smiles(model, [expiry], [expiry]), swap]
    wanted = exact(make_job(model, book))["price"].data
    job = make_job(model, [*book[:-1], swap | {"fixings": 2}], step=expiry / 8, paths=8192)
    runs = list(price_seeds(job, range(20)))
    scores = np.array([((r["price"] - wanted) / r["stderr"]).where(r["flag"] == "") for r in runs])
    assert np.isfinite(scores[:, :5]).all()  # The options on the spot need no flag.
    assert np.sqrt(np.nanmean(scores**2)) < 1.3
    assert np.nanmax(abs(scores)) < 4.5


def test_the_greeks_agree_with_the_exact_ones():
    names = ["delta", "gamma", "vega", "time_decay", *(f"d_{key}" for key in JUMP_KEYS)]
    job = make_job(HESTON, [PUT], {"rate": 0.03}, step="auto", paths=16_384, greeks=names)
    found, wanted = price_here(job), lhdist.exact(job)
    for name in names:
        gap = abs(found[name] - wanted[name]).item()
        assert gap < 4 * found[f"{name}_stderr"] + 0.01 * abs(wanted[name]), name


WATCHED = {"direction": "down", "knock": "out", "barrier": 80, "monitoring": "continuous"}
NOTE = {"fixings": (0.5,), "autocall_barrier": (105,), "barrier": 80, "monitoring": "continuous"}
DAILY_DATES, DAILY_FIXINGS = 'Write monitoring = "daily"', 'Add fixings = "daily"'
REFUSED = [
    (trade("barrier_call", 0.5, 100, **WATCHED), DAILY_DATES),
    (trade("barrier_put", 0.5, 100, **WATCHED), DAILY_DATES),
    (trade("autocallable", 0.5, 100, **NOTE), DAILY_DATES),
    (trade("variance_swap", 0.5, vol_strike=0.2, cap=2.5), DAILY_FIXINGS),
    (trade("volatility_swap", 0.5, 0.2), DAILY_FIXINGS),
    (trade("variance_call", 0.5, 0.04), DAILY_FIXINGS),
    (trade("variance_put", 0.5, 0.04), DAILY_FIXINGS),
]


def test_every_contract_greek_scheme_and_command_works_or_is_refused(tmp_path):
    book = every_type(0.02, on_dates=True)  # tests/identities has early exercise too.
    book += [trade("barrier_put", 0.02, 100, **WATCHED | {"knock": "in", "barrier": 100})]
    assert {each.type for each in book} == set(PAYOFFS)
    lifted = HESTON | {"hurst": 0.4, "factors": 2}
    greeks = [name for name in GREEKS if name != "min_variance_delta"]
    for name in set(GREEKS) - set(greeks):
        with pytest.raises(InputError, match=f"with jumps.*leave {name} out"):
            make_plan(job_of(lifted, book, greeks=name))
    plan = make_plan(job_of(lifted, book, step=0.25, refine=1, greeks=greeks))
    table = price_table(plan.book, plan.book.estimate(plan.book.sums(plan.simulate(0, 512)[1])))
    for name in ("price", *greeks):
        assert np.isfinite(table[name]).all(), name

    for model, cause in ((HESTON, "jumps"), (FLOOR_ALONE, "a variance floor")):
        for row, remedy in REFUSED:
            with pytest.raises(InputError, match=f"{row.type}.* with {cause}.*{remedy}"):
                results(job_of(model, [row]))

    for scheme in SCHEMES.keys() - {"clp-relaxed"}:
        with pytest.raises(InputError, match=f'"{scheme}" .* jumps. Use "clp-relaxed"'):
            price_here(make_job(HESTON, [PUT], scheme=scheme))
        job = make_job(FLOOR_ALONE, [PUT], scheme=scheme, step=0.02, paths=8192)
        assert abs(price_here(job)["implied_vol"] - exact(job)["implied_vol"]) < 0.005

    store, here = tmp_path / "run.zarr", {"workers": 0}
    rows = [PUT, {"type": "vix_future", "expiry": 0.25}]
    job = make_job(HESTON, rows, store={"factors": True}, step="auto", paths=8192, self_check=True)
    new = [{"type": "put", "expiry": 0.25, "strike": 97}, {"type": "variance_swap", "expiry": 0.5}]

    today, lower = (
        make_job(HESTON, [PUT], {"valuation_date": "2027-01-04", "spot": spot}, paths=8192)
        for spot in (100, 90)
    )
    fall = (lhdist.exact(lower)["price"] - lhdist.exact(today)["price"]).item()

    def is_exact(prices, rows):
        gaps = prices["price"] - lhdist.exact(job | {"instrument": rows})["price"]
        return (abs(gaps) < 4 * prices["stderr"]).all()

    def in_noise(result):
        noise = result["error_stderr" if "error_stderr" in result else "stderr"]
        return result["error"].count() > 0 and not (abs(result["error"]) > 4.5 * noise).any()

    commands = {
        "run": lambda: is_exact(lhdist.run(job, store, **here), rows),
        "info": lambda: lhdist.info(store).attrs["job"]["model"]["jump_size"] == 0.5,
        "verify": lambda: lhdist.verify(store, **here).attrs["sound"],
        "price": lambda: is_exact(lhdist.price(store, new, **here), new),
        "exact": lambda: np.isnan(
            lhdist.exact(job | {"instrument": [{"type": "volatility_swap", "expiry": 1}]})["price"]
        ),
        "vix": lambda: in_noise(lhdist.vix(store, window="3M", times=[0.25], **here)),
        "converge": lambda: in_noise(lhdist.converge(job, steps=[30], **here)),
        "scenarios": lambda: np.isclose(
            lhdist.scenarios(today, spot="-10%", **here)["total_pnl"].item(), fall, rtol=1e-6
        ),
        "explain": lambda: np.isclose(
            lhdist.explain(today, lower, **here)["total_pnl"].item(), fall, rtol=1e-6
        ),
        "report": lambda: (
            "jump_size" in lhdist.report(store, tmp_path / "run.html", **here).read_text()
        ),
    }
    elsewhere = {"init", "calibrate"}  # One reads no model, and tests/calibration has the other.
    assert {each.callback.__name__ for each in app.registered_commands} == {*commands, *elsewhere}
    for name, works in commands.items():
        assert works(), name
    with pytest.raises(InputError, match="a vol shift can't be applied to a model with jumps"):
        lhdist.scenarios(today, vol="1%", **here)
    with pytest.raises(InputError, match=DAILY_DATES):
        lhdist.price(
            store, [{"type": "barrier_put", "expiry": 0.5, "strike": 99} | WATCHED], **here
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"jump_size": None}, "model.jump_size: this is missing; jumps need all of"),
        ({"jump_leverage": -0.3}, "a positive value makes the spot fall"),
        ({"jump_intensity": 1}, "jump_vol_of_vol"),
        ({"variance_floor": 0.045}, "variance_floor is 0.045 .* only 0.04"),
        (
            {"variance_floor": curve(0.0, 0.039, name="variance_floor")},
            "floor that rises more slowly",
        ),
    ],
)
def test_bad_jumps_and_floors_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        lhdist.exact({"model": HESTON | keys, "instrument": [PUT]})


def test_a_job_without_jumps_records_none_of_their_keys():
    recorded = load_job(make_job()).resolved()["model"]
    assert recorded == without_jumps(recorded)
    with_curve = load_job(make_job(MODELS["spx"]))
    assert load_job(with_curve.resolved()).model == with_curve.model


def test_a_repair_keeps_the_floor_and_the_early_swaps():
    quoted = MODELS["crisis"] | {"forward_variance": curve(0.4, 0.3, 0.1, 0.1)}
    with pytest.raises(InputError, match="the curve less its floor falls faster"):
        lhdist.exact({"model": quoted, "instrument": [PUT]})
    job = load_job({"model": quoted | {"repair_curve": True}, "instrument": [PUT]})
    spec = job.model
    assert check_curve(replace(job, model=spec.repaired()), spec.build(), 1.0) == []
    totals = (each.swap_variance.integral(0.5) for each in (spec.build(), spec.build_as_quoted()))
    assert_allclose(*totals, rtol=0.05)
