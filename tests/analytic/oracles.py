"""Prices from formulas and solvers that share nothing with lhdist.exact."""

import numpy as np
import QuantLib as ql
from scipy import integrate, special, stats

from lhdist.instruments.registry import side_of

TODAY = ql.Date(4, 1, 2027)


def quantlib_curve(level):
    """A flat curve from TODAY. It sets QuantLib's evaluation date, which is global."""
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, level, ql.Actual365Fixed()))


def random_heston(rng):
    """The [model] table of a classical Heston model. Most of them violate Feller's condition."""
    return {
        "v0": 10 ** rng.uniform(-2.5, -0.5),
        "theta": 10 ** rng.uniform(-2, -0.5),
        "mean_reversion": 10 ** rng.uniform(-1, 1),
        "vol_of_vol": 10 ** rng.uniform(-1.3, 0.3),
        "rho": rng.uniform(-0.95, 0.9),
    }


def quantlib_process(table, spot, rate, dividend):
    """QuantLib's Heston process. Its dates are TODAY plus days, ACT/365."""
    curves = map(quantlib_curve, (rate, dividend))
    parameters = [table[key] for key in ("v0", "mean_reversion", "theta", "vol_of_vol", "rho")]
    return ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), *parameters)


def quantlib_payoff(terms):
    return ql.PlainVanillaPayoff(
        ql.Option.Call if side_of(terms) > 0 else ql.Option.Put, terms.strike
    )


def quantlib_date(time):
    return TODAY + round(365 * time)


def quantlib_price(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def quantlib_europeans(process, book):
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 1_000_000)
    exercises = [ql.EuropeanExercise(quantlib_date(terms.expiry)) for terms in book]
    options = map(ql.VanillaOption, map(quantlib_payoff, book), exercises)
    return np.array([quantlib_price(option, engine) for option in options])


def heston_vix_call(table, expiry, window, strike):
    """∫ P(VIX > x) dx above the strike: VIX² is affine in V, which is noncentral chi-square."""
    speed, theta, nu = (table[key] for key in ("mean_reversion", "theta", "vol_of_vol"))
    loading = -np.expm1(-speed * window) / (speed * window)
    floor = theta * (1 - loading)
    scale = nu**2 * -np.expm1(-speed * expiry) / (4 * speed)
    centrality = table["v0"] * np.exp(-speed * expiry) / scale
    law = stats.ncx2(4 * speed * theta / nu**2, centrality, floor, loading * scale)
    low = max(strike / 100, np.sqrt(floor))
    high = np.sqrt(max(law.mean(), low**2) + 30 * law.std() + 200 * loading * scale)
    above = integrate.quad(
        lambda x: law.sf(x**2), low, high, points=[np.sqrt(law.mean())], epsabs=1e-12, limit=200
    )[0]
    return 100 * (low + above) - strike


def original_spot_cumulant(model, table, expiry, z):
    """log E[(S/F)^z] from the Riccati equations in the paper's own factors, by SciPy's BDF."""
    weights, speeds = model.kernel.weights, model.kernel.speeds
    speed, nu, rho = model.mean_reversion, model.vol_of_vol, model.rho

    def slopes(time, state):
        p = weights @ state[:-1]
        forcing = (z**2 - z) / 2 + (rho * nu * z - speed) * p + nu**2 * p**2 / 2
        kernel_integral = weights @ (-np.expm1(-speeds * (expiry - time)) / speeds)
        g0 = table["v0"] + speed * table["theta"] * kernel_integral
        return np.append(forcing - speeds * state[:-1], forcing * g0)

    start = np.zeros(speeds.size + 1, complex)
    return integrate.solve_ivp(slopes, (0, expiry), start, "BDF", rtol=1e-11, atol=1e-13).y[-1, -1]


def variance_under_the_share_measure(table, time):
    """Nodes and weights for Heston's V when the spot is the numeraire, and λ becomes λ - ρν."""
    nu, speed = table["vol_of_vol"], table["mean_reversion"] - table["rho"] * table["vol_of_vol"]
    scale = nu**2 * -np.expm1(-speed * time) / (4 * speed)
    freedom = 4 * table["mean_reversion"] * table["theta"] / nu**2
    law = stats.ncx2(freedom, table["v0"] * np.exp(-speed * time) / scale, scale=scale)
    nodes, weights = np.polynomial.legendre.leggauss(50)
    reach = law.isf(1e-13) ** 0.25 / 2
    roots = reach * (nodes + 1)  # V is the fourth power of these, which smooths the density at 0
    return zip(roots**4, reach * weights * 4 * roots**3 * law.pdf(roots**4), strict=True)


def rough_variance_put(params, expiry, strike, steps=250):
    """E[(K - X)⁺] in rough Heston itself, by the product trapezoid rule on its Riccati equation."""
    speed, nu, order = params["kappa"], params["sigma"], params["H"] + 0.5
    edges = np.append(0.0, 10 * 1.6 ** np.arange(15))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    halves = np.diff(edges)[:, None] / 2
    z = -30 + 1j * (edges[:-1, None] + halves * (1 + nodes)).ravel()
    own = (expiry / steps) ** order / special.gamma(order + 2)
    inner = np.diff(np.arange(steps + 1.0) ** (order + 1), 2)
    forcing = np.tile(z, (steps + 1, 1))
    for i in range(1, steps + 1):
        first = (i - 1) ** (order + 1) - (i - 1 - order) * i**order
        known = own * ((first + 1) * z + inner[: i - 1][::-1] @ forcing[1:i])
        damping = 1 + own * speed
        p = 2 * known / (damping + np.sqrt(damping**2 - 2 * own * nu**2 * known))
        forcing[i] = z - speed * p + nu**2 * p**2 / 2
    times = np.linspace(expiry, 0, steps + 1)[:, None]
    g0 = params["v0"] + speed * params["theta"] * times**order / special.gamma(order + 1)
    logs = np.trapezoid(forcing * g0, dx=expiry / steps, axis=0)
    return ((halves * weights).ravel() @ (np.exp(logs - z * strike) / z**2)).real / np.pi
