import json
from dataclasses import replace

import numpy as np
import pytest

import lhdist
from lhdist.calibration import least_squares
from lhdist.calibration.fit import fit_quotes
from lhdist.calibration.quotes import OptionQuotes
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from tests.calibration.surfaces import (
    CURVE,
    MODELS,
    SPOT,
    book,
    columns,
    model_table,
    quotes,
    vix_quotes,
)

pytestmark = pytest.mark.filterwarnings("error")


def assert_recovered(result):
    table = result.tables["model"]
    for key, value in MODELS[result.kernel].items():
        assert table[key] == pytest.approx(value, abs=0.002), key
    for key, values in CURVE.items():
        assert table["forward_variance"][key] == pytest.approx(values, abs=2e-5)


def warned(result, *phrases):
    return any(all(phrase in warning for phrase in phrases) for warning in result.warnings)


@pytest.mark.parametrize("kernel", MODELS)
def test_the_parameters_and_the_curve_are_recovered(kernel):
    result = fit_quotes(quotes(kernel), kernel)
    assert_recovered(result)
    assert result.fit.max_error < 1e-5
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("kernel", "start"),
    [
        ("fractional", {"hurst": 0.49, "vol_of_vol": 4.0, "rho": -1.0}),
        ("heston", {"hurst": 0.5, "mean_reversion": 40.0, "vol_of_vol": 0.02, "rho": 0.6}),
    ],
)
def test_a_distant_start_reaches_the_same_model(kernel, start):
    assert_recovered(fit_quotes(quotes(kernel), kernel, start=start))


def test_a_previous_model_saves_evaluations_and_another_family_is_accepted():
    surface, previous = quotes("exponentials"), model_table("exponentials")
    warm = fit_quotes(surface, "exponentials", start=previous)
    cold = fit_quotes(surface, "exponentials", start=model_table("heston"))
    assert warm.evaluations < cold.evaluations
    assert_recovered(warm)
    assert_recovered(cold)


def test_fixed_parameters_stay_and_freed_ones_move():
    result = fit_quotes(quotes("heston"), fix={"hurst": 0.4, "factors": 5}, free=["mean_reversion"])
    assert result.free == ("vol_of_vol", "rho", "mean_reversion")
    assert (result.tables["model"]["hurst"], result.tables["model"]["factors"]) == (0.4, 5)
    assert result.parameters["mean_reversion"] > 1


def test_with_every_parameter_fixed_one_quote_an_expiry_gives_the_curve():
    fix = {"mean_reversion": 3.0, "vol_of_vol": 0.9, "rho": -0.75}
    assert_recovered(fit_quotes(quotes("heston", slice(6, None, 9)), "heston", fix=fix))


def test_the_job_reproduces_the_forwards_and_the_errors_with_no_warning():
    """The middle expiry's vols are so low that the curve falls as fast as the model allows."""
    vol = columns("heston")["vol"] * np.repeat([1.3, 0.9, 1.0], 9)
    surface = quotes("heston", vol=None, bid_vol=vol - 0.004, ask_vol=vol + 0.004)
    result = fit_quotes(surface, "heston", fix={"mean_reversion": 1.0}, spot=SPOT)
    first, second, _ = result.tables["model"]["forward_variance"]["forward_variance"]
    assert second == pytest.approx(first / (1 + 0.25 - 0.05))

    instruments = book(surface.expiry, surface.strike, surface.forward)
    tables = json.loads(json.dumps(result.tables))
    job = load_job(tables | {"instrument": instruments, "simulation": {"seed": 1}})
    assert [*job.warnings, *make_plan(job).warnings] == []
    np.testing.assert_allclose(job.market.build().forward(surface.expiry), surface.forward, 1e-14)
    np.testing.assert_allclose(job.market.build().discount(surface.expiry), surface.discount, 1e-14)
    errors = lhdist.exact(job)["implied_vol"].to_numpy() - vol
    np.testing.assert_allclose(result.fit.errors, errors, atol=1e-6)
    assert result.fit.rmse == pytest.approx(np.sqrt(np.mean(errors**2)), abs=1e-6)
    assert result.fit.inside_spread == np.mean(abs(errors) <= 0.004) > 0


def test_a_quote_of_little_weight_barely_counts_and_the_order_is_kept():
    rows = np.random.default_rng(1).permutation(27)
    wrong = np.arange(27) == 5
    vol = columns("heston")["vol"][rows] + 0.01 * wrong
    result = fit_quotes(quotes("heston", rows, vol=vol, weight=np.where(wrong, 1e-8, 1)), "heston")
    assert_recovered(result)
    np.testing.assert_allclose(result.fit.errors, -0.01 * wrong, atol=1e-5)


def test_one_expiry_is_fitted_with_a_flat_curve_and_a_warning():
    result = fit_quotes(quotes("heston", slice(9)), "exponentials")
    assert len(result.tables["model"]["forward_variance"]["time"]) == 1
    assert result.fit.rmse < 1e-4
    assert result.tables["market"]["spot"] == pytest.approx(SPOT, rel=0.002)
    assert warned(result, "one expiry")
    assert warned(result, "don't determine", "_speed")


def test_a_parameter_at_its_bound_is_named():
    result = fit_quotes(quotes("heston"), free=["mean_reversion"])
    assert warned(result, "hurst = 0.45 is at the upper bound")


def test_flat_vols_determine_no_correlation():
    result = fit_quotes(quotes("heston", vol=0.2), "heston")
    assert result.fit.max_error < 1e-4
    assert warned(result, "don't determine rho")


def test_an_unfinished_or_poor_fit_says_so(monkeypatch):
    monkeypatch.setattr(least_squares, "MAX_EVALUATIONS", 1)
    result = fit_quotes(quotes("heston"), "heston", start={"rho": 0.8})
    assert warned(result, "had not settled")
    assert warned(result, "the fit is poor")


def test_a_quote_too_far_out_to_price_is_reported():
    strike = columns("heston")["strike"] * np.where(np.arange(27) == 8, 3, 1)
    result = fit_quotes(quotes("heston", strike=strike), "heston")
    assert np.flatnonzero(np.isnan(result.fit.vols)).tolist() == [8]
    assert warned(result, "1 of the 27 quotes have no model vol")
    assert_recovered(result)


def test_the_spot_is_inferred_and_a_stale_one_is_replaced():
    assert fit_quotes(quotes("heston"), "heston").tables["market"]["spot"] == pytest.approx(SPOT)
    result = fit_quotes(quotes("heston"), "heston", spot=3600)
    assert result.tables["market"]["spot"] == pytest.approx(SPOT)
    assert warned(result, "the spot of 3600 is too far")


def test_the_vix_is_shown_beside_the_market_and_moves_the_fit_only_with_a_weight():
    true = vix_quotes("heston")
    market = replace(true, vol=0.7 * true.vol, forward=true.forward + 1.5)
    shown = fit_quotes(quotes("heston"), "heston", vix=market)
    assert_recovered(shown)
    np.testing.assert_allclose(shown.vix.vols, true.vol, atol=2e-4)
    np.testing.assert_allclose(shown.vix.future_errors, [-1.5], atol=0.002)
    assert warned(shown, "misses the VIX futures by up to 1.50 points")

    joint = fit_quotes(quotes("heston"), "heston", vix=market, vix_weight=0.1)
    assert joint.vix.rmse < shown.vix.rmse / 2
    assert joint.fit.rmse > 0.001


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kernel": "rough"}, "no kernel 'rough'; choose from fractional, heston"),
        ({"kernel": "heston", "fix": {"hurst": 0.1}}, "no parameter 'hurst'; it has mean_rev"),
        ({"fix": {"hurst": 0.5}}, "choose the heston kernel"),
        ({"fix": {"rho": np.nan}}, "rho can't be fixed at nan"),
        ({"fix": {"factors": 2.5}}, "whole number of factors"),
        ({"fix": {"rho": 0}, "free": ["rho"]}, "both fixed and freed"),
        ({"free": ["factors"]}, "can't be fitted"),
        ({"spot": -1}, "give a positive number"),
        ({"vix_weight": 1}, "no VIX quotes"),
        ({"vix_weight": -1}, "from 0 up"),
        ({"vix": OptionQuotes.build(0.1, 0.2, 0.2, vol=0.8)}, "in index points"),
    ],
)
def test_a_bad_choice_is_refused(arguments, message):
    with pytest.raises(lhdist.InputError, match=message):
        fit_quotes(quotes("heston"), **arguments)


def test_too_few_quotes_are_refused_and_repeats_do_not_count():
    with pytest.raises(lhdist.InputError, match=r"different options is 3, .* at least 4"):
        fit_quotes(quotes("heston", [0, 1, 2, 2, 2]))
