"""American and Bermudan options: their prices, their Greeks and their stored rules."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import lhdist
from lhdist.engine import planning, training
from lhdist.instruments.terms import american_dates
from lhdist.job.load import load_job
from lhdist.schemes.simulator import BLOCK, block_stream, training_stream
from tests.instruments.finite_differences import MILD, case_job
from tests.support import make_job, price_here

HESTON = MILD | {"hurst": 0.5}
BLACK_SCHOLES = HESTON | {"vol_of_vol": 0.0}
MARKET = {"spot": 100, "rate": 0.05, "dividend": 0.0}
PUT = {"type": "put", "expiry": 1, "strike": 100}

# The references that `python -m tests.benchmarks exercise` prints.
QUANTLIB = {
    ("put, 1 month", "bermudan"): [0.39074, 2.02898, 6.10875],
    ("put, 1 month", "american"): [0.39251, 2.03858, 6.13427],
    ("put, 1 year", "bermudan"): [1.17203, 5.95944, 15.13824],
    ("put, 3 years", "bermudan"): [1.88888, 9.89477, 25.28145],
    ("put, 3 months, rate 10%", "bermudan"): [0.64282, 5.17015, 24.82292],
    ("put, 3 months, rate 10%", "american"): [0.64595, 5.19159, 24.99997],
    ("put, 1 year, no Feller", "bermudan"): [1.55601, 4.75536, 9.72164],
    ("put, 1 year, no Feller", "american"): [1.57571, 4.84962, 10.28298],
    ("put, 3 years, no Feller", "bermudan"): [2.34625, 7.9138, 15.5394],
    ("call, 1 month", "bermudan"): [6.24927, 2.04325, 0.28546],
    ("call, 1 month", "american"): [6.26763, 2.05238, 0.28707],
    ("call, 2 years", "bermudan"): [31.0509, 10.87009, 1.99339],
    ("call, 1 year, no Feller", "bermudan"): [11.51876, 3.96774, 0.85185],
    ("call, 1 year, no Feller", "american"): [11.60691, 4.0077, 0.86126],
}


def price(book, model=HESTON, market=MARKET, **simulation):
    return price_here(make_job(model, book, market, **simulation))


def exact_european(book, model=HESTON, market=MARKET):
    europeans = [row | {"exercise": "european"} for row in book]
    return lhdist.exact(make_job(model, europeans, market))["price"].data


def binomial_put(spot, expiry, dates=None, steps=1216, vol=0.2, rate=0.05, strike=100):
    """A Cox-Ross-Rubinstein tree, averaged over nearby spots to smooth its oscillation."""
    up, growth = np.exp(vol * np.sqrt(expiry / steps)), np.exp(rate * expiry / steps)
    chance = (growth - 1 / up) / (up - 1 / up)
    levels = spot * up ** (np.arange(-steps, steps + 1.0) + np.linspace(-0.75, 0.75, 4)[:, None])
    value = np.maximum(strike - levels[:, ::2], 0)
    for step in reversed(range(steps)):
        value = (chance * value[:, 1:] + (1 - chance) * value[:, :-1]) / growth
        if dates is None or (step and step % (steps // dates) == 0):
            value = np.maximum(value, strike - levels[:, steps - step : steps + step + 1 : 2])
    return value.mean()


@pytest.mark.parametrize(("name", "style"), QUANTLIB)
def test_the_default_settings_match_quantlibs_finite_differences(name, style):
    job, tolerance = case_job(name, style), {"bermudan": 2e-3, "american": 3e-3}[style]
    if (name, style) == ("call, 1 year, no Feller", "bermudan"):
        job["simulation"]["paths"] = 400_000  # The default's standard error is the whole tolerance.
    found = price_here(job)
    np.testing.assert_allclose(found["price"], QUANTLIB[name, style], rtol=tolerance)
    assert (found["stderr"] < 2e-3 * found["price"]).all()
    assert (found["flag"] == "").all()


def test_an_american_option_is_credited_with_exercise_between_its_dates():
    """On the same dates, a Bermudan is 0.15% cheaper."""
    book = [PUT | {"exercise": "american"}, PUT | {"exercise": 64}]
    found = price(book, BLACK_SCHOLES, paths=12 * BLOCK)
    american, bermudan = binomial_put(100, 1), binomial_put(100, 1, 64)
    assert (abs(found["price"] - [american, bermudan]) < 3 * found["stderr"] + 1e-3).all()
    assert -np.diff(found["price"]).item() == pytest.approx(american - bermudan, rel=0.15)


def test_an_american_call_is_exercised_just_before_a_discrete_dividend():
    """With one dividend, the call is then worth the more of exercise and Black's formula."""
    eve, rate, vol, drop = 0.3, 0.05, 0.2, 0.04
    curve = {"time": [eve, eve + 1e-4, 0.5], "dividend": [0, drop / (eve + 1e-4), drop / 0.5]}
    book = [{"type": "call", "expiry": 0.5, "strike": 95, "exercise": "american"}]
    found = price(book, BLACK_SCHOLES, MARKET | {"dividend": curve}, paths=16 * BLOCK)

    normals = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    spot = 100 * np.exp((rate - vol**2 / 2) * eve + vol * np.sqrt(eve) * normals)
    share, cash, width = spot * np.exp(-drop), 95 * np.exp(-rate * 0.2), vol * np.sqrt(0.2)
    d1 = np.log(share / cash) / width + width / 2
    held = share * stats.norm.cdf(d1) - cash * stats.norm.cdf(d1 - width)
    wanted = np.exp(-rate * eve) * np.maximum(spot - 95, held).mean()
    assert abs(found["price"] - wanted) < 3 * found["stderr"] < 1e-3 * wanted


def test_the_greeks_match_a_binomial_tree():
    found = price([PUT | {"exercise": 4}], BLACK_SCHOLES, paths=8 * BLOCK, step=1, greeks=True)
    down, middle, up = (binomial_put(spot, 1, 4) for spot in (99, 100, 101))
    vega = (binomial_put(100, 1, 4, vol=0.21) - binomial_put(100, 1, 4, vol=0.19)) / 0.02
    for name, wanted, most in (("delta", (up - down) / 2, 0.003), ("vega", vega, 0.3)):
        assert abs(found[name] - wanted) < 4 * found[f"{name}_stderr"] < 4 * most
    assert abs(found["gamma"] - (up - 2 * middle + down)) < 4 * found["gamma_stderr"]


def test_the_rule_holds_on_the_paths_of_a_bumped_rough_model():
    """The premium is 7% of the price, and hardly depends on the variance."""
    model = {"v0": 0.02, "theta": 0.02, "mean_reversion": 0.3, "vol_of_vol": 0.3, "rho": -0.7}
    model |= {"hurst": 0.1, "factors": 20}
    book = [PUT | {"expiry": 179 / 365, "exercise": style} for style in ("american", "european")]
    found = price(book, model, {"rate": 0.04}, step="auto", paths=BLOCK, greeks=["vega", "d_v0"])
    for name in ("vega", "d_v0"):
        assert found[name][0].item() == pytest.approx(found[name][1].item(), rel=0.05)


def test_an_option_that_is_exercised_today_is_worth_its_intrinsic_value():
    book = [PUT | {"expiry": 0.25, "strike": 130, "exercise": "american"}]
    found = price(book, paths=2000, greeks=["delta", "gamma", "vega"])
    values = [found[name].item() for name in ("price", "delta", "gamma", "vega")]
    assert values == pytest.approx([30, -1, 0, 0], abs=1e-8)


def test_a_call_without_dividends_is_worth_the_european_call():
    book = [{"type": "call", "expiry": 0.25, "strike": [80, 100, 140], "exercise": "american"}]
    found = price(book, paths=2000)
    np.testing.assert_allclose(found["price"], exact_european(book), rtol=1e-12)
    assert (found["stderr"] < 1e-7).all()
    assert (found["flag"] == "").all()


def test_a_premium_that_too_few_paths_sample_is_flagged():
    book = [PUT | {"expiry": 0.25, "strike": [50, 100], "exercise": 3}]
    assert price(book)["flag"].data.tolist() == ["rare", ""]


def test_the_plain_estimator_agrees_on_a_rough_model():
    book, market = [PUT | {"exercise": 6}], MARKET | {"dividend": 0.01}
    reduced, plain = (
        price(book, "rough", market, step="auto", paths=8 * BLOCK, variance_reduction=reduce)
        for reduce in (True, False)
    )
    assert abs(reduced["price"] - plain["price"]) < 3 * plain["stderr"]
    assert reduced["stderr"] < plain["stderr"] / 5
    assert reduced["price"] - exact_european(book, "rough", market) > 10 * plain["stderr"]


def test_without_an_exact_price_the_european_is_simulated(monkeypatch):
    book = [PUT | {"exercise": 4}]
    usual = price(book, step="auto")
    monkeypatch.setattr(planning, "european_prices", lambda job, instruments: {})
    simulated = price(book, step="auto")
    assert usual["stderr"] < simulated["stderr"] < 0.05
    assert abs(simulated["price"] - usual["price"]) < 3 * simulated["stderr"]


RATES = st.sampled_from([-0.03, -0.005, 0.0, 1e-4, 0.02, 0.1])


@settings(max_examples=6)
@given(RATES, RATES, st.floats(0, 1.5), st.floats(-1, 1), st.sampled_from([0.01, 0.5, 5]))
@example(0.05, 0.02, 1.5, 0.9, 5)
@example(-0.01, -0.03, 0.3, -1.0, 5)
def test_a_price_lies_between_the_european_and_its_sum_with_all_the_carry(rate, q, nu, rho, expiry):
    model, market = HESTON | {"vol_of_vol": nu, "rho": rho}, {"rate": rate, "dividend": q}
    terms = {"expiry": expiry, "strike": [70, 100, 130], "exercise": 4}
    book = [terms | {"type": "put"}, terms | {"type": "call"}]
    found, european = price(book, model, market, paths=4000), exact_european(book, model, market)
    carry = found["strike"] * abs(np.expm1(-rate * expiry)) + 100 * abs(np.expm1(-q * expiry))
    assert (found["price"] >= european - 1e-9).all()
    assert (found["price"] <= european + carry + 1e-9).all()


def test_a_european_row_keeps_its_bits_and_only_it_has_a_vol_and_an_exact_price():
    book = [PUT, PUT | {"exercise": "European"}, PUT | {"exercise": 4}]
    alone, found = price([PUT], observe=0.25), price(book)
    assert found["price"].data[:2].tolist() == [alone["price"].item()] * 2
    assert found["implied_vol"].isnull().data.tolist() == [False, False, True]
    assert found["note"].data.tolist() == ["", "", "lower bound"]
    exact = lhdist.exact(make_job(HESTON, book))
    assert exact["price"].isnull().data.tolist() == [False, False, True]
    assert (exact["note"] == "").all()
    assert "exercise" not in load_job(make_job(HESTON, book)).resolved()["instrument"][1]


@given(st.floats(1e-4, 100))
def test_an_american_option_has_16_to_128_periods(expiry):
    periods = np.diff([0, *american_dates(expiry), expiry])
    assert 16 <= periods.size <= 128
    assert 0.2 * periods[0] < periods.min() <= periods.max() < 1.3 * periods[0]


def test_no_priced_block_shares_a_training_stream():
    firsts = [stream(1, i).random() for stream in (block_stream, training_stream) for i in range(9)]
    assert len(set(firsts)) == 18


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"exercise": [0.5, 1.5]}, "exercise: 1.5 is after the expiry"),
        ({"exercise": "bermudan"}, '"american", a whole count'),
        ({"exercise": "american", "type": "digital_put"}, "digital_put has no use for"),
        ({"exercise": 4, "payment_date": 1.1}, "payment_date: this applies only to European"),
        ({"exercise": 2000}, "2,000 different exercise dates, and the limit is 1,600"),
    ],
)
def test_exercise_that_cannot_be_priced_is_refused(change, cause):
    with pytest.raises(lhdist.InputError, match=cause):
        price([PUT | change])


BOOK = [PUT | {"expiry": 0.25, "strike": [98, 102], "exercise": "american"}]


def test_a_store_is_extended_repaired_and_priced_with_its_own_rule(client, tmp_path, monkeypatch):
    def job(paths):
        return make_job(HESTON, BOOK, MARKET, paths=paths, chunk_paths=BLOCK)

    at_once = lhdist.run(job(2 * BLOCK), client=client)
    lhdist.run(job(BLOCK), tmp_path, client=client)
    monkeypatch.setattr(training, "train_rule", lambda *_: pytest.fail("it trained again"))
    extended = lhdist.run(job(2 * BLOCK), tmp_path, client=client)
    (tmp_path / "paths" / "c.0.0.0").unlink()
    assert lhdist.verify(tmp_path, repair=True, client=client).attrs["repaired"]
    for result in (extended, lhdist.open(tmp_path), lhdist.price(tmp_path, BOOK, client=client)):
        assert result["price"].data.tolist() == at_once["price"].data.tolist()


def test_the_rho_on_stored_paths_is_that_of_a_run(client, tmp_path):
    job = make_job(HESTON, BOOK, MARKET, paths=BLOCK)
    lhdist.run(job, tmp_path, client=client)
    found = lhdist.price(tmp_path, BOOK, greeks=["rate_rho"], client=client)
    wanted = price(BOOK, paths=BLOCK, greeks=["rate_rho"])
    np.testing.assert_allclose(found["rate_rho"], wanted["rate_rho"], rtol=1e-6)


def test_a_new_book_is_priced_on_the_times_that_a_store_has(client, tmp_path):
    lhdist.run(make_job(HESTON, [PUT], MARKET, observe="1/52"), tmp_path, client=client)
    book = [PUT | {"exercise": "american"}, PUT | {"exercise": 4}]
    found, fresh = lhdist.price(tmp_path, book, client=client), price(book, step="auto", seed=2)
    assert (abs(found["price"] - fresh["price"]) < 5 * found["stderr"]).all()
    assert (found["stderr"] < 0.006).all()
    with pytest.raises(lhdist.InputError, match=r"too few times .* at least every 0\.00"):
        lhdist.price(tmp_path, [book[0] | {"expiry": 3 / 52}], client=client)
    with pytest.raises(lhdist.InputError, match=r"no paths at time 0\.3\b"):
        lhdist.price(tmp_path, [PUT | {"exercise": [0.3]}], client=client)


def test_a_store_without_the_regressors_says_which_it_lacks(client, tmp_path):
    kept = {"quantities": ["spot", "variance", "integrated_variance", "driver"]}
    lhdist.run(
        make_job(HESTON, [PUT], store=kept, observe=0.5, paths=2000), tmp_path, client=client
    )
    with pytest.raises(lhdist.InputError, match="lacks vix"):
        lhdist.price(tmp_path, [PUT | {"exercise": 2}], client=client)


def test_each_scenario_of_a_sweep_and_each_run_of_a_study_has_a_rule(client, tmp_path):
    book = [PUT | {"exercise": 4}]
    job = make_job(HESTON, book, MARKET, {"keep_paths": False})
    swept = lhdist.run(job | {"sweep": {"market.rate": [0.01, 0.05]}}, tmp_path, client=client)
    for rate in (0.01, 0.05):
        alone = price(book, market=MARKET | {"rate": rate})
        assert swept["price"].sel(rate=rate).item() == alone["price"].item()
    with pytest.warns(lhdist.AccuracyWarning, match="no exact price"):
        study = lhdist.converge(job, steps=[8, 16], client=client).isel(target=-1)
    assert (abs(study["estimate"] - alone["price"].item()) < 0.03).all()
