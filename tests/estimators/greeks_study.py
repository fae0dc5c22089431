"""How often the 95% intervals of unflagged Greeks hold the truth, over many seeds."""

from dataclasses import replace

import numpy as np

import lhdist
from lhdist.engine.planning import make_plan
from lhdist.engine.training import trained
from lhdist.estimators.greeks import Bump
from lhdist.job.load import load_job
from lhdist.model.shock import Shock
from tests.reference import EXACT
from tests.support import make_job

MODELS = {
    "rough": EXACT["rough"]["model"],
    "Heston": {"v0": 0.04, "theta": 0.04, "mean_reversion": 1.5, "vol_of_vol": 0.5}
    | {"rho": -0.7, "hurst": 0.5},
}


def book(expiry, variance):
    """One row for each kind of payoff, with its levels in standard deviations of the log-spot."""
    deviation, dates = (variance * expiry) ** 0.5, [expiry * n / 4 for n in (1, 2, 3, 4)]

    def level(deviations):
        return 100 * np.exp(deviations * deviation)

    knock_out = {"strike": 100, "barrier": level(1.5), "direction": "up", "knock": "out"}
    knock_in = {"strike": 100, "barrier": level(-1.5), "direction": "down", "knock": "in"}
    note = {"strike": 100, "fixings": dates, "autocall_barrier": 100, "barrier": level(-1.5)}
    note |= {"coupon": deviation / 10, "coupon_barrier": level(-1), "memory": True}
    cliquet = {"fixings": dates, "local_cap": deviation / 4, "floor": 0}
    rows = {
        "call": ("call", {"strike": level(0.5)}),
        "put": ("put", {"strike": level(-1)}),
        "digital": ("digital_call", {"strike": 100}),
        "Asian": ("asian_call", {"strike": 100, "fixings": dates}),
        "knock-out": ("barrier_call", knock_out | {"monitoring": dates}),
        "knock-in": ("barrier_put", knock_in | {"monitoring": dates}),
        "continuous barrier": ("barrier_put", knock_in | {"monitoring": "continuous"}),
        "forward start": ("forward_start_call", {"strike": 1, "start": dates[1]}),
        "autocallable": ("autocallable", note),
        "cliquet": ("cliquet", cliquet),
        "Bermudan": ("put", {"strike": 100, "exercise": dates}),
        "variance swap": ("variance_swap", {"fixings": dates}),
        "volatility swap": ("volatility_swap", {}),
        "variance option": ("variance_call", {"strike": variance}),
        "VIX future": ("vix_future", {}),
        "VIX option": ("vix_call", {"strike": 100 * variance**0.5}),
    }
    return [
        {"id": id, "type": kind, "expiry": expiry} | terms for id, (kind, terms) in rows.items()
    ]


def plan_of(model, expiry, kinds=None, greeks=True, steps=32, scheme="clp-relaxed"):
    rows = [row for row in book(expiry, MODELS[model]["v0"]) if not kinds or row["id"] in kinds]
    market, store = {"rate": 0.04, "dividend": 0.01}, {"keep_paths": False}
    settings = {"step": expiry / steps, "greeks": greeks, "scheme": scheme}
    job = load_job(make_job(MODELS[model], rows, market, store, **settings))
    straddle = lhdist.CustomPayoff("custom", lambda paths: abs(paths.spot(expiry) - 100), [expiry])
    return trained(make_plan(job, [] if kinds else [straddle]))


def block_sums(plan, seeds):
    with np.errstate(all="ignore"):
        return [plan.book.sums(replace(plan, seed=seed).simulate(0)[1]) for seed in seeds]


def coverage(plan, sums):
    """Return where a Greek has noise, is unflagged, and is covered, as [seed, Greek, row].

    The truth is the estimate from all the seeds' paths, so the step's bias doesn't count.
    """
    rows = slice(len(plan.book.instruments))

    def estimates(total):
        found = plan.book.estimate(total)
        fields = ([found[n].value, found[n].stderr, found[n].rare] for n in plan.book.greeks)
        return np.swapaxes(list(fields), 0, 1)[..., rows]

    truth, truth_errors, _ = estimates(sum(sums))
    values, errors, rare = np.swapaxes([estimates(each) for each in sums], 0, 1)
    noisy = np.broadcast_to(truth_errors > 1e-10, values.shape)
    return noisy, noisy & (rare == 0), abs(values - truth) < 1.96 * errors


def plain_gamma_stderr(book, paths):
    """Each row's standard error from second differences of its plain payoff, 0.2% apart."""
    h, errors = 0.002 * paths.context.market.spot, []
    for group in book.groups:
        payoff = group.pricer
        samples = [
            payoff.evaluate(Bump(0, Shock(spot=move)).paths([paths], payoff)) for move in (-h, 0, h)
        ]
        down, middle, up = (each.discount * each.flows(slice(None)) for each in samples)
        errors += list(np.std(up - 2 * middle + down, axis=1) / h**2 / len(paths) ** 0.5)
    return np.array(errors)
