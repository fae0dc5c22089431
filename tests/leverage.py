"""Leverage functions for the tests, and outside prices under them."""

import numpy as np
import QuantLib as ql

HESTON = {"v0": 0.04, "theta": 0.05, "mean_reversion": 1.5, "vol_of_vol": 0.5, "rho": -0.6}
HESTON |= {"hurst": 0.5}
DUPIRE = HESTON | {"vol_of_vol": 0, "theta": 0.04}

KNOCKS_OUT = {"knock": "out", "monitoring": "continuous"}
BOOK = [
    {"type": "put", "strike": 85},
    {"type": "call", "strike": 100},
    {"type": "call", "strike": 115},
    {"type": "digital_call", "strike": 102},
    {"type": "barrier_call", "strike": 95, "barrier": 120, "direction": "up"} | KNOCKS_OUT,
    {"type": "barrier_put", "strike": 105, "barrier": 80, "direction": "down"} | KNOCKS_OUT,
]

MONEYNESS = [0.6, 0.8, 0.95, 1.05, 1.3]
SLICES = {0.25: [1.5, 1.3, 1.05, 0.95, 1.1], 0.5: [1.4, 1.15, 0.9, 0.85, 0.8]}


def table(slices=SLICES, moneyness=MONEYNESS):
    return {
        "time": np.repeat(list(slices), len(moneyness)).tolist(),
        "moneyness": list(moneyness) * len(slices),
        "leverage": np.concatenate(list(slices.values())).tolist(),
    }


def constant(value):
    return table({1.0: [value]}, [1.0])


def ssvi_vols(expiry, moneyness):
    """Return the vols of a surface SVI with a power-law skew, at log(strike / forward)."""
    total, rho = 0.04 * expiry, -0.7
    k = moneyness * 0.9 / total**0.4
    return np.sqrt(total / 2 * (1 + rho * k + np.sqrt((k + rho) ** 2 + 1 - rho**2)) / expiry)


def _on_mesh(rate):
    """Return times, spots, and L on them as [spot, time], with nothing from lhdist."""
    times = [1e-6, *np.linspace(0.025, 0.25, 10), 0.250001, *np.linspace(0.275, 0.525, 11)]
    logs = np.linspace(-3, 2, 1001)
    columns = [
        np.interp(
            logs - rate * time, np.log(MONEYNESS), np.log(SLICES[0.25 if time <= 0.25 else 0.5])
        )
        for time in times
    ]
    return times, 100 * np.exp(logs), np.exp(columns).T


def quantlib_price(model, row, mesh=(100, 200, 50), rate=0.0, levered=True):
    """Price at half a year by QuantLib's finite differences, with a spot of 100.

    Without vol of vol, it uses the engine for Dupire's local vol. Otherwise it uses Heston's, with
    the leverage function. A barrier knocks out, and is watched continuously.
    """
    kind, strike, barrier = row["type"], row["strike"], row.get("barrier")
    today, days = ql.Settings.instance().evaluationDate, ql.Actual360()
    rates, flat = (ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (rate, 0.0))
    spot, (times, spots, values) = ql.QuoteHandle(ql.SimpleQuote(100.0)), _on_mesh(rate)
    side = ql.Option.Call if kind.endswith("call") else ql.Option.Put
    is_digital = kind.startswith("digital")
    payoff = (
        ql.CashOrNothingPayoff(side, strike, 1.0)
        if is_digital
        else ql.PlainVanillaPayoff(side, strike)
    )
    exercise = ql.EuropeanExercise(today + 180)
    if "exercise" in row:
        exercise = ql.AmericanExercise(today, today + 180)
    option = ql.VanillaOption(payoff, exercise)
    if barrier:
        knock = ql.Barrier.UpOut if barrier > 100 else ql.Barrier.DownOut
        option = ql.BarrierOption(knock, barrier, 0.0, payoff, exercise)

    def surface(scale):
        return ql.FixedLocalVolSurface(
            today, times, spots.tolist(), (scale * values**levered).tolist(), days
        )

    if model["vol_of_vol"]:
        keys = ("v0", "mean_reversion", "theta", "vol_of_vol", "rho")
        heston = ql.HestonModel(ql.HestonProcess(rates, flat, spot, *(model[key] for key in keys)))
        engine = ql.FdHestonBarrierEngine if barrier else ql.FdHestonVanillaEngine
        scheme = ql.FdmSchemeDesc.Hundsdorfer()
        option.setPricingEngine(engine(heston, *mesh, 2, scheme, surface(1.0)))
    else:
        vol = model["v0"] ** 0.5
        black = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), vol, days)
        )
        local = ql.LocalVolTermStructureHandle(surface(vol))
        process = ql.GeneralizedBlackScholesProcess(spot, flat, rates, black, local)
        engine = ql.FdBlackScholesBarrierEngine if barrier else ql.FdBlackScholesVanillaEngine
        option.setPricingEngine(engine(process, *mesh[:2], 2, ql.FdmSchemeDesc.Douglas(), True))
    return option.NPV()
