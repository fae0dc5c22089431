"""Prices of options with early exercise under classical Heston, by QuantLib's finite differences.

The mesh is set here. That of `FdHestonVanillaEngine` is too narrow when Feller's condition fails:
it then misses the analytic price of a European put by up to 1%, however fine it is. This one is
wider, and dense near a variance of zero.
"""

import math

import QuantLib as ql

from tests.analytic import oracles

MILD = {"v0": 0.04, "theta": 0.04, "mean_reversion": 2.0, "vol_of_vol": 0.3, "rho": -0.7}
NO_FELLER = {"v0": 0.04, "theta": 0.04, "mean_reversion": 1.0, "vol_of_vol": 0.8, "rho": -0.7}
FAST = {"v0": 0.0625, "theta": 0.16, "mean_reversion": 5.0, "vol_of_vol": 0.9, "rho": 0.1}

# The model, the type, the rate, the dividend yield, the days to expiry, the number of a Bermudan's
# dates, and the strikes.
CASES = {
    "put, 1 month": (MILD, "put", 0.05, 0.0, 28, 4, [94, 100, 106]),
    "put, 1 year": (MILD, "put", 0.05, 0.0, 360, 12, [80, 100, 115]),
    "put, 3 years": (MILD, "put", 0.05, 0.02, 1092, 12, [70, 100, 125]),
    "put, 3 months, rate 10%": (FAST, "put", 0.1, 0.0, 91, 13, [83, 100, 125]),
    "put, 1 year, no Feller": (NO_FELLER, "put", 0.05, 0.0, 364, 4, [80, 100, 110]),
    "put, 3 years, no Feller": (NO_FELLER, "put", 0.04, 0.01, 1080, 36, [70, 100, 115]),
    "call, 1 month": (MILD, "call", 0.02, 0.06, 28, 4, [94, 100, 106]),
    "call, 2 years": (MILD, "call", 0.05, 0.04, 728, 8, [70, 100, 130]),
    "call, 1 year, no Feller": (NO_FELLER, "call", 0.02, 0.06, 360, 12, [90, 100, 110]),
}


def case_job(name, style):
    """The job of one of the `CASES`, with the default settings but for its seed."""
    model, kind, rate, dividend, days, dates, strikes = CASES[name]
    exercise = "american" if style == "american" else dates
    return {
        "model": model | {"hurst": 0.5},
        "market": {"spot": 100, "rate": rate, "dividend": dividend},
        "simulation": {"seed": 1},
        "instrument": [
            {"type": kind, "expiry": days / 365, "strike": strikes, "exercise": exercise}
        ],
    }


def finite_difference_price(model, market, terms):
    """The price of an instrument whose dates are whole days."""
    return solver(model, market, terms).valueAt(market["spot"], model["v0"])


def solver(model, market, terms, focus=None, density=0.01):
    """The solution at every spot. Its mesh is densest at the `focus`, or else at the strike."""
    process = oracles.quantlib_process(model, market["spot"], market["rate"], market["dividend"])
    steps = (400 if terms.expiry < 1.1 else 800) if terms.exercise == "american" else 200
    level, memory = max(model["v0"], model["theta"]), min(terms.expiry, 1 / model["mean_reversion"])
    top = 5 * level + 10 * model["vol_of_vol"] ** 2 * memory
    centre, reach = math.log(terms.strike), 3 * math.sqrt(top * terms.expiry)
    dense = math.log(focus or terms.strike), density
    mesher = ql.FdmMesherComposite(
        ql.Concentrating1dMesher(centre - reach, centre + reach, 400, dense),
        ql.Concentrating1dMesher(0.0, top, 100, (0.0, 0.0002)),
    )
    expiry = oracles.quantlib_date(terms.expiry)
    if terms.exercise == "american":
        exercise = ql.AmericanExercise(oracles.TODAY, expiry)
    else:
        exercise = ql.BermudanExercise(
            [*map(oracles.quantlib_date, terms.exercise or [terms.expiry])]
        )
    payoff = ql.FdmLogInnerValue(oracles.quantlib_payoff(terms), mesher, 0)
    conditions = ql.FdmStepConditionComposite.vanillaComposite(
        [], exercise, mesher, payoff, oracles.TODAY, ql.Actual365Fixed()
    )
    description = ql.FdmSolverDesc(
        mesher, ql.FdmBoundaryConditionSet(), conditions, payoff, terms.expiry, steps, 0
    )
    return ql.FdmHestonSolver(process, description)
