"""Greeks against QuantLib, against exact prices, and against their own definitions."""

import numpy as np
import pytest
import QuantLib as ql

import lhdist
from lhdist.analytic.prices import exact_prices
from lhdist.engine.greeks import BumpSizes, bump
from lhdist.engine.planning import make_plan
from lhdist.engine.results import price_table
from lhdist.engine.training import trained
from lhdist.job.load import load_job
from lhdist.job.simulation import GREEKS
from tests.analytic import oracles
from tests.estimators import greeks_study
from tests.instruments.trades import BLACK, HESTON, job_of, one_block, trade
from tests.support import make_job, price_here, price_seeds

QUARTERS = (0.25, 0.5, 0.75, 1.0)
SEASONED = (-0.5, -0.25, 0.25, 0.5)
DOWN_IN = {"barrier": 85, "direction": "down", "knock": "in"}
UP_OUT = {"barrier": 125, "direction": "up", "knock": "out"}
NOTE = {"autocall_barrier": (106,), "coupon": (0.03,), "coupon_barrier": (92,), "barrier": 85}

JUMPING = {
    "knock-in": trade("barrier_put", 1, 100, **DOWN_IN, monitoring=QUARTERS, rebate=2),
    "knock-out": trade("barrier_call", 1, 95, **UP_OUT, monitoring=QUARTERS[:3], rebate=1),
    "seasoned barrier": trade("barrier_call", 0.5, 95, **UP_OUT, monitoring=SEASONED),
    "note": trade("autocallable", 1, 100, fixings=QUARTERS, **NOTE, payment_date=1.1),
    "memory": trade("autocallable", 1, 100, fixings=QUARTERS, **NOTE, memory=True),
    "watched note": trade("autocallable", 1, 100, fixings=(0.5, 1), **NOTE, monitoring=QUARTERS),
    "seasoned note": trade("autocallable", 0.5, 100, fixings=SEASONED, **NOTE, memory=True),
    "knocked-in note": trade(
        "autocallable", 0.5, 100, fixings=SEASONED, **NOTE, monitoring=(-0.75, 0.25)
    ),
}
CONTINUOUS_NOTE = trade("autocallable", 1, 100, fixings=(0.5, 1), **NOTE, monitoring="continuous")
OTHERS = {
    "late payment": trade("put", 0.5, 105, payment_date=0.75),
    "digital": trade("digital_put", 0.5, 105, payout=3),
    "Asian": trade("asian_call", 1, 100, fixings=QUARTERS),
    "seasoned Asian": trade("asian_put", 0.5, 100, fixings=SEASONED, average="geometric"),
    "forward start": trade("forward_start_call", 1, 1.0, start=0.5),
    "cliquet": trade("cliquet", 0.5, fixings=SEASONED, start=-0.75, local_cap=0.2, floor=0.1),
    "seasoned swap": trade("variance_swap", 0.5, 0.04, fixings=SEASONED, start=-0.75),
    "new swap": trade("volatility_swap", 1, 0.1),
    "variance option": trade("variance_call", 0.5, 0.03, fixings=(0.25, 0.5)),
    "unpaid": trade("call", -0.25, 80, payment_date=0.25),
    "Bermudan": trade("put", 1, 105, exercise=QUARTERS),
}
ONLY_THE_BOOKS_DATES = {"simulation.observe": None, "simulation.horizon": None}
ON_MARKET = ("delta", "gamma", "time_decay", "rate_rho", "dividend_rho")
ROUGH = {"v0": 0.02, "theta": 0.02, "mean_reversion": 0.3, "vol_of_vol": 0.3, "rho": -0.7}
ROUGH |= {"hurst": 0.1, "factors": 20, "ratio": 2.5}


def assert_near(found, wanted, share=0.0, precision=0.1):
    """Each Greek is within 4 standard errors and a `share` of itself, and those are small."""
    for name, values in wanted.items():
        error, stderr = abs(found[name].data - values), found[f"{name}_stderr"].data
        assert (error < 4 * stderr + share * np.abs(values) + 1e-9).all(), (name, error, stderr)
        assert stderr.max() <= precision * np.abs(values).max(), name


def exact_greeks(job):
    bumps = bump(load_job(job), sizes=BumpSizes(spot=0.02, vol=0.001, time=0.01))
    prices = [
        exact_prices(each.model.build(), each.market.build(), each.instruments, 1 / 12).prices
        for each in bumps.jobs
    ]
    return {
        name: sum(weight * prices[index] for index, weight in stencil.items())
        for name, stencil in bumps.stencils.items()
    }


def quantlib_greeks(price, days, h):
    """Central differences of `price(spot, rate, dividend, days)`, in the market of `job_of`."""

    def at(spot=0.0, rate=0.0, dividend=0.0, later=0):
        return np.array(price(100 + spot, 0.04 + rate, 0.01 + dividend, days + later))

    return {
        "delta": (at(h) - at(-h)) / (2 * h),
        "gamma": (at(h) - 2 * at() + at(-h)) / h**2,
        "time_decay": (at(later=-1) - at(later=1)) * 365 / 2,
        "rate_rho": (at(rate=1e-4) - at(rate=-1e-4)) / 2e-4,
        "dividend_rho": (at(dividend=1e-4) - at(dividend=-1e-4)) / 2e-4,
    }


def black_scholes(spot, rate, dividend):
    curves = map(oracles.quantlib_curve, (dividend, rate))
    vol = ql.BlackConstantVol(oracles.TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, ql.BlackVolTermStructureHandle(vol)
    )


def test_a_smoothed_payoff_has_the_mean_of_the_plain_one():
    rows = JUMPING | {"continuous note": CONTINUOUS_NOTE}
    plan = make_plan(job_of(rows.values(), step=1))
    blocks = [plan.simulate(index)[1][0] for index in range(6)]
    for name, group in zip(rows, plan.book.groups, strict=True):

        def values(paths, sampler=None, payoff=group.pricer):
            sample = payoff.evaluate(paths, sampler)
            return sample.discount * (sample.flows(slice(1))[0] + sample.constant)

        gaps = np.hstack([values(each, group.pricer.smoothed) - values(each) for each in blocks])
        assert abs(gaps.mean()) < 4 * gaps.std() / gaps.size**0.5, name


def test_every_payoff_agrees_with_prices_of_the_bumped_jobs():
    """The variance is deterministic, so the steps have no bias. The wide bumps may have 2%."""
    rows, seeds, names = JUMPING | OTHERS, range(1, 9), (*ON_MARKET, "vega")
    job = job_of(rows.values(), BLACK | {"theta": 0.06}, step=1).replace(ONLY_THE_BOOKS_DATES)

    def sums(each, seeds):
        plan = trained(make_plan(each))
        return plan.book, greeks_study.block_sums(plan, seeds)

    book, blocks = sums(job.replace({"simulation.greeks": names}), seeds[:2])
    found = book.estimate(sum(blocks))
    bumps = bump(job, names, BumpSizes(spot=0.2, vol=0.01, time=0.1))
    runs = (sums(each, seeds) for each in bumps.jobs)
    prices = np.array([[book.estimate_prices(s).value for s in blocks] for book, blocks in runs])
    for name, stencil in bumps.stencils.items():
        by_seed = sum(weight * prices[index] for index, weight in stencil.items())
        wanted, noise = by_seed.mean(axis=0), by_seed.std(axis=0, ddof=1) / len(seeds) ** 0.5
        allowed = 4 * np.hypot(noise, found[name].stderr) + 0.02 * abs(wanted) + 1e-9
        assert not np.array(list(rows))[abs(found[name].value - wanted) > allowed].tolist(), name


@pytest.mark.parametrize(
    ("rho", "reduce", "precision"), [(-0.6, True, 0.02), (-0.6, False, 0.2), (-1.0, True, 0.2)]
)
def test_vanillas_against_quantlibs_heston(rho, reduce, precision):
    """At ρ = -1, as without variance reduction, there is no formula. The steps may add 1%."""
    model = HESTON | {"rho": rho}
    rows = [trade("call", 0.2, 104), trade("call", 0.2, 92), trade("put", 0.2, 96)]

    def price(spot, rate, dividend, days):
        process = oracles.quantlib_process(model | {"rho": max(rho, -0.9999)}, spot, rate, dividend)
        engine, end = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-10, 10**6), days / 365
        exercise = ql.EuropeanExercise(oracles.quantlib_date(end))
        options = (ql.VanillaOption(oracles.quantlib_payoff(row), exercise) for row in rows)
        return [oracles.quantlib_price(option, engine) for option in options]

    options = {"step": 0.0125, "variance_reduction": reduce, "observe": 0.2, "horizon": 0.2}
    found, _ = one_block(rows, model, greeks=ON_MARKET, **options)
    assert_near(found, quantlib_greeks(price, 73, 0.05), 0.01, precision)


def test_a_continuous_barrier_near_the_spot_against_quantlib():
    row = trade(
        "barrier_call", 0.2, 100, barrier=96, direction="down", knock="out", monitoring="continuous"
    )

    def price(spot, rate, dividend, days):
        process = black_scholes(spot, rate, dividend)
        exercise = ql.EuropeanExercise(oracles.TODAY + days)
        option = ql.BarrierOption(
            ql.Barrier.DownOut, row.barrier, 0, oracles.quantlib_payoff(row), exercise
        )
        return [oracles.quantlib_price(option, ql.AnalyticBarrierEngine(process))]

    found, _ = one_block([row], BLACK, greeks=ON_MARKET, observe=0.2, horizon=0.2)
    wanted = quantlib_greeks(price, 73, 0.05)
    assert abs(found["gamma"] - wanted.pop("gamma")) < 4 * found["gamma_stderr"] < 0.1
    assert_near(found, wanted, precision=0.3)


def test_an_american_put_against_quantlib():
    """The rule and its dates may be 2% off the best exercise."""
    row = trade("put", 0.2, 105, exercise="american")

    def price(spot, rate, dividend, days):
        engine = ql.QdFpAmericanEngine(black_scholes(spot, rate, dividend))
        exercise = ql.AmericanExercise(oracles.TODAY, oracles.TODAY + days)
        option = ql.VanillaOption(oracles.quantlib_payoff(row), exercise)
        return [oracles.quantlib_price(option, engine)]

    plan = trained(make_plan(job_of([row], BLACK, greeks=ON_MARKET, observe=0.2, horizon=0.2)))
    found = price_table(plan.book, plan.book.estimate(sum(greeks_study.block_sums(plan, [1, 2]))))
    assert_near(found, quantlib_greeks(price, 73, 0.2), 0.02)


def test_cash_dividends_and_kinked_curves_against_exact_prices():
    """The rate has a kink at the expiry, and the forward isn't proportional to the spot."""
    market = {
        "rate": {"time": [0.25, 0.5, 1], "rate": [0.02, 0.03, 0.06]},
        "dividend": {"time": [0.2, 0.45], "amount": [3, 4]},
    }
    book = [{"type": kind, "expiry": 0.5, "strike": 92} for kind in ("call", "digital_put")]
    job = make_job(HESTON, book, market, paths=8192, step=1 / 32, greeks=[*ON_MARKET, "vanna"])
    assert_near(price_here(job), exact_greeks(job), 0.01)


def test_vega_by_bucket_against_exact_prices_and_against_vega():
    book = [{"type": "call", "expiry": [1 / 12, 0.4], "strike": 100}]
    book += [{"type": "vix_future", "expiry": 1 / 12}]
    job = make_job(HESTON, book, paths=8192, step=1 / 48, greeks=["vega", "vega_by_bucket"])
    found, (_, *wanted) = price_here(job), exact_greeks(job).values()
    assert found["bucket"].data.tolist() == ["1W", "1M", "3M", "6M"]
    assert_near(found, {"vega_by_bucket": np.transpose(wanted)}, 0.02)
    np.testing.assert_allclose(found["vega_by_bucket"].sum("bucket"), found["vega"], rtol=0.02)
    np.testing.assert_allclose(found["total_vega_by_bucket"], found["vega_by_bucket"].sum(axis=0))
    assert (found["vega_by_bucket"][0, 2:] == 0).all()
    assert (found["vega_by_bucket_flag"][0, 2:] == "").all()


def test_a_one_day_option_has_no_bias_from_a_bump():
    """A bump of 0.2% of the spot would be 0.4 standard deviations here."""
    book = [{"type": "call", "expiry": "1D", "strike": 100}]
    book += [{"type": "digital_call", "expiry": "1D", "strike": 100.3}]
    model = ROUGH | {"v0": 0.01, "theta": 0.01}
    job = make_job(model, book, paths=32_768, step="auto", greeks=["delta", "gamma"])
    found = price_here(job)
    assert_near(found, exact_greeks(job), 0.003, precision=0.02)


@pytest.mark.parametrize("version", [2, 3])
def test_a_greek_that_rests_on_the_samplers_other_root_is_right_or_flagged(version):
    """With two roots, the derivative in the mean reversion rests on a few paths in a million."""
    model = {"v0": 0.04, "theta": 0.04, "mean_reversion": 0.5, "vol_of_vol": 0.4, "rho": -0.7}
    book = [{"type": "call", "expiry": "1W", "strike": 100}]
    options = {"paths": 100_000, "step": "1D", "greeks": ["d_v0", "d_mean_reversion"]}
    job = make_job(model | {"hurst": 0.5}, book, **options)
    wanted = exact_greeks(job)
    for found in price_seeds(job, range(1, 4), sampling_version=version):
        assert (found["d_v0_flag"], found["flag"]) == ("", "")
        assert version == 2 or found["d_mean_reversion_flag"] == ""
        trusted = {name: value for name, value in wanted.items() if found[f"{name}_flag"] == ""}
        assert_near(found, trusted, 0.01, precision=0.25)


def test_a_bump_that_changes_no_paths_root_is_flagged():
    """With finer steps and fewer paths, the mean of Z's difference is too noisy to tell."""
    plan = greeks_study.plan_of("Heston", 7 / 365, ["call"], ["d_mean_reversion"], 16, "clp")
    for sums in greeks_study.block_sums(plan, range(1, 7)):
        found = plan.book.estimate(sums)
        assert found["d_mean_reversion"].rare.all()
        assert not found["price"].rare.any()


def test_inversion_divides_the_variance_of_the_models_greeks():
    names = ["vega", "time_decay", "d_vol_of_vol"]
    book = [{"type": "put", "expiry": 1, "strike": 80}]
    job = make_job("rough", book, paths=16_384, step="auto", greeks=names)
    new, old = price_here(job), price_here(job, sampling_version=2)
    gains = [(old[f"{name}_stderr"] / new[f"{name}_stderr"]).item() ** 2 for name in names]
    assert np.median(gains) > 5
    assert_near(new, exact_greeks(job), 0.005)


def test_the_delta_of_a_far_barrier():
    """Plain differences on a million paths give -0.034 ± 0.002."""
    row = {"type": "barrier_put", "expiry": 1, "strike": 100, "barrier": 55, "monitoring": 12}
    row |= {"direction": "down", "knock": "in"}
    found = price_here(make_job(ROUGH, [row], paths=8192, seed=4, greeks=["delta"]))
    assert abs(found["delta"] + 0.034) < 2 * np.hypot(found["delta_stderr"], 0.002) < 0.007


def test_smoothing_cuts_the_error_of_a_barriers_gamma_tenfold():
    rows = [JUMPING["knock-in"], JUMPING["knock-out"], JUMPING["memory"]]
    plan = make_plan(job_of(rows, ROUGH, greeks=["gamma"]))
    paths = plan.simulate(0)[1]
    smoothed = plan.book.estimate(plan.book.sums(paths))["gamma"].stderr
    assert (greeks_study.plain_gamma_stderr(plan.book, paths[0]) > 10 * smoothed).all()


def test_a_bump_never_crosses_a_barrier_that_is_watched_today():
    rows = [
        trade("barrier_call", 0.5, 100, barrier=99.9, direction="down", knock="out", monitoring=m)
        for m in ((0.0, 0.25, 0.5), (0.25, 0.5))
    ]
    found, _ = one_block(rows, greeks=["delta"], variance_reduction=False)
    assert abs(found["delta"][0] - found["delta"][1]) < 4 * found["delta_stderr"][0] < 2


def test_prices_keep_their_bits_and_only_the_named_greeks_are_simulated():
    rows = [JUMPING["knock-in"], OTHERS["Asian"], OTHERS["new swap"]]
    sums, simulations = [], []
    for greeks in (False, ["gamma", "rate_rho"], ["vega", "vanna"], True):
        plan = make_plan(job_of(rows, step=1, greeks=greeks))
        sums.append(plan.book.sums(plan.simulate(0, 100)[1]))
        simulations.append(len(plan.variants))
    assert all(each[: sums[0].size].tobytes() == sums[0].tobytes() for each in sums)
    assert simulations == [1, 1, 3, 17]


def test_unflagged_intervals_cover_the_truth():
    """A sample of the benchmark `coverage`. A seed's rows err together, so it takes many."""
    plan = greeks_study.plan_of("rough", 1, ("call", "digital"), ["delta", "vega"], steps=4)
    _, trusted, covered = greeks_study.coverage(plan, greeks_study.block_sums(plan, range(1, 201)))
    assert trusted.mean() > 0.7
    assert covered[trusted].mean() >= 0.92


@pytest.mark.parametrize(
    ("greeks", "message"),
    [
        (["delta", "theta"], "ambiguous; write time_decay"),
        (["gama"], "gamma"),
        (3, "not a flag"),
        (["d_hurst"], "classical Heston.*leave d_hurst out"),
    ],
)
def test_a_greek_that_does_not_exist_is_refused(greeks, message):
    with pytest.raises(lhdist.InputError, match=message):
        make_plan(load_job(make_job(HESTON, greeks=greeks)))


def test_names_are_read_in_any_order_and_spelling():
    read = [load_job(make_job(greeks=each)).simulation.greeks for each in ([], "Time decay, delta")]
    assert read == [False, ("delta", "time_decay")]
    assert load_job(make_job(greeks=GREEKS[::-1])).resolved()["simulation"]["greeks"] == [*GREEKS]
