"""The pricers that the benchmark `accuracy` compares.

A pricer is built from a part of a task, a number of steps between its dates, and whether the steps
are graded. Each call of `simulate` adds a batch of paths, and `errors` returns each row's error
against its true value and the standard error of that, both in the task's unit.

PyFENG and QuantLib use Andersen's quadratic-exponential (QE) scheme with its martingale correction
and antithetic paths. Where they have no pricer for a payoff, it is applied to their paths, with no
further variance reduction.
"""

import time
from unittest.mock import patch

import numpy as np
import pyfeng
import QuantLib as ql

from lhdist.analytic.black import black_delta, black_vega
from lhdist.engine import planning
from lhdist.engine.accumulator import Accumulator
from lhdist.engine.plan import simulate_chunk
from lhdist.engine.results import price_table
from lhdist.job import model as model_table
from lhdist.job.load import load_job
from lhdist.schemes.simulator import BLOCK
from tests.benchmarks.accuracy_tasks import SPOT
from tests.defaults import MONTH, WEEK
from tests.support import make_job

TODAY = ql.Date(15, 1, 2025)


class Pricer:
    batch = BLOCK  # the paths that one call of `simulate` adds
    first_batches = 4  # enough to estimate the variance and the cost of a path
    paths_multiple = 2  # A run takes a multiple of this many paths.
    paths_per_row = False  # whether each row is simulated on its own paths
    repeated_setup = 0.0  # the CPU time of setting up that `simulate` spends again
    borrows_bias = False  # whether the bias is taken from PyFENG's run of the same scheme

    def path_seconds(self, batch_seconds):
        return (batch_seconds - self.repeated_setup) / self.batch


class Lhdist(Pricer):
    """A scheme on lhdist's engine, with all the default's variance reduction and no self-check.

    A graded grid is the automatic one, scaled by `refine`. With no `steps`, it is left as it is.
    """

    paths_multiple = BLOCK

    def __init__(self, scheme, part, steps=None, graded=True):
        for cache in (planning._built, model_table._built):  # so that setting up is timed in full
            cache.cache_clear()
        step = "auto" if graded else part.expiry / part.periods / steps
        settings = {"scheme": scheme, "step": step, "paths": 2**30, "chunk_paths": BLOCK}
        job = load_job(make_job(part.model, part.rows, store={"keep_paths": False}, **settings))
        if graded and steps:
            grid = job.grid()
            job = job.with_grid(grid.refined(steps / grid.size).to_steps())
        with patch.object(planning, "SCHEMES_WITHOUT_PRICE_CONTROLS", ()):
            self.part, self.plan = part, planning.make_plan(job)
        self.totals = Accumulator(self.plan)

    def simulate(self):
        chunk = self.totals.chunks
        self.totals.add(chunk, simulate_chunk(self.plan, chunk)[1])

    def errors(self):
        part, table = self.part, price_table(self.plan.book, self.totals.estimates())
        if part.is_smile:
            errors = table["implied_vol"].values - part.vols
            return 100 * errors, 100 * table["implied_vol_stderr"].values
        errors = table["price"].values - part.prices
        return errors / part.basis_points, table["stderr"].values / part.basis_points


class Peer(Pricer):
    """Keeps the sums of independent samples of each row's error, from `sample`."""

    def __init__(self, part, steps, graded=False):
        self.part, self.steps = part, steps
        shares = np.linspace(0, 1, steps * part.periods + 1)[1:]
        self.times = part.expiry * (1 - (1 - shares) ** 3 if graded else shares)
        self.sums = np.zeros((3, len(part.rows)))
        if part.is_smile:
            terms = part.forward, part.strikes, part.expiry, part.vols
            self.units = black_vega(*terms) / 100
            self.deltas = black_delta(*terms) - (part.sides < 0)
        else:
            self.units = part.basis_points

    def simulate(self):
        errors = (self.sample() - self.part.prices[:, None]) / self.units[:, None]
        self.sums[0] += errors.shape[1]
        self.sums[1] += errors.sum(axis=1)
        self.sums[2] += np.vecdot(errors, errors)

    def errors(self):
        count, total, squares = self.sums
        return total / count, np.sqrt((squares - total**2 / count) / (count * (count - 1)))

    def payoffs(self, observed):
        """Return each row's mean payoff on each antithetic pair, which are neighbouring paths.

        `observed` is [date, path]: the variance for a VIX option, and otherwise the spot.
        """
        part, terms = self.part, self.part.rows[0]
        if terms["type"] == "autocallable":
            flows = _autocallable(terms, observed)[None]
        else:
            level = _heston_vix(part.model, observed[0]) if part.on_vix else observed.mean(axis=0)
            flows = np.maximum(part.sides[:, None] * (level - part.strikes[:, None]), 0.0)
            if part.on_vix:  # As in lhdist, the vol is implied from the simulated future.
                flows -= self.deltas[:, None] * (level - part.forward)
        return (flows[:, ::2] + flows[:, 1::2]) / 2


def _heston_vix(model, variance):
    decay = model["mean_reversion"] * MONTH
    weight = -np.expm1(-decay) / decay
    return 100 * np.sqrt(weight * variance + (1 - weight) * model["theta"])


def _autocallable(terms, spots):
    cash, alive = 0.0, np.ones(spots.shape[1], bool)
    for spot in spots:
        called = spot >= terms["autocall_barrier"]
        cash += alive * (terms["coupon"] * (spot >= terms["coupon_barrier"]) + called)
        alive &= ~called
    return cash + alive * np.where(spots[-1] > terms["barrier"], 1.0, spots[-1] / terms["strike"])


class PyfengPaths(Peer):
    """The payoff on PyFENG's paths. The spot is drawn only on the payoff's dates."""

    batch = 10_000  # its default

    def __init__(self, part, steps, graded=False):
        super().__init__(part, steps, graded)
        model = part.model
        self.model = pyfeng.HestonMcAndersen2008(
            model["v0"],
            vov=model["vol_of_vol"],
            mr=model["mean_reversion"],
            rho=model["rho"],
            theta=model["theta"],
        )
        # PyFENG rounds the number of steps up, so the step is given a little too long.
        self.model.configure(n_path=self.batch, dt=self.times[0] * (1 + 1e-9), rn_seed=1)

    def sample(self):
        if self.part.on_vix:
            return self.payoffs(self.model.vol_paths(self.times)[-1:])
        step, variance, returns = self.times[0], np.full(self.batch, self.part.model["v0"]), []
        for _ in range(self.part.periods):
            start, mean, correction = variance, 0.0, 0.0
            for _ in range(self.steps):
                variance, average, extra = self.model.cond_states_step(step, variance)
                mean += average / self.steps
                correction += extra["qe_m_corr"]
            drawn = self.model.draw_log_return(step * self.steps, start, variance, mean)
            returns.append(drawn + correction)
        return self.payoffs(SPOT * np.exp(np.cumsum(returns, axis=0)))


class PyfengSmile(PyfengPaths):
    """PyFENG's own conditional Monte Carlo. It gives no standard error, so a call is one sample."""

    first_batches = 200

    def sample(self):
        part = self.part
        return self.model.price(part.strikes, SPOT, part.expiry, part.sides)[:, None]


class PyfengMatchedSmile(PyfengSmile):
    """The same, with PyFENG's option of scaling the simulated forward to the true one."""

    def __init__(self, part, steps, graded=False):
        super().__init__(part, steps, graded)
        self.model.correct_fwd = True


class QuantlibPaths(Peer):
    """The payoff on QuantLib's paths, which its Python interface returns one at a time."""

    borrows_bias = True

    def __init__(self, part, steps, graded=False):
        super().__init__(part, steps, graded)
        uniforms = ql.UniformRandomSequenceGenerator(
            2 * self.times.size, ql.UniformRandomGenerator(1)
        )
        self.generator = ql.GaussianMultiPathGenerator(
            _heston_process(part),
            ql.TimeGrid(self.times.tolist()),
            ql.GaussianRandomSequenceGenerator(uniforms),
        )

    def sample(self):
        quantity, observed = int(self.part.on_vix), []
        dates = range(self.steps, self.times.size + 1, self.steps)
        for draw in (self.generator.next, self.generator.antithetic) * (self.batch // 2):
            sample = draw()  # It owns the path, so it must outlive it.
            path = sample.value()[quantity]
            observed.append([path[date] for date in dates])
        return self.payoffs(np.transpose(observed))


class QuantlibSmile(Peer):
    """QuantLib's engine for European options, which prices one option at a time."""

    borrows_bias = paths_per_row = True

    def __init__(self, part, steps, graded=False):
        super().__init__(part, steps, graded)
        self.process = _heston_process(part)
        self.exercise = ql.EuropeanExercise(_date(part.expiry))
        self.results = []

    def price(self, payoff, **settings):
        option = ql.VanillaOption(payoff, self.exercise)
        option.setPricingEngine(ql.MCEuropeanHestonEngine(self.process, "pr", **settings))
        return option.NPV(), option.errorEstimate()

    def run(self, paths):
        settings = {"timeSteps": self.times.size, "antitheticVariate": True}
        settings |= {"requiredSamples": paths // 2, "seed": len(self.results) + 1}
        terms = zip(self.part.sides.tolist(), self.part.strikes.tolist(), strict=True)
        return [self.price(ql.PlainVanillaPayoff(*each), **settings) for each in terms]

    def simulate(self):
        self.results.append(self.run(self.batch))

    def errors(self):
        prices, stderrs = np.transpose(self.results)
        stderr = np.linalg.norm(stderrs, axis=1) / len(self.results)
        return (prices.mean(axis=1) - self.part.prices) / self.units, stderr / self.units


class QuantlibAsian(QuantlibSmile):
    """QuantLib's engine for arithmetic Asians, with the geometric Asian as its control variate.

    The control's exact price removes some of the scheme's bias, so PyFENG's doesn't apply.
    """

    borrows_bias = False

    def __init__(self, part, steps, graded=False):
        super().__init__(part, steps, graded)
        started = time.process_time()
        self.run(4)
        self.repeated_setup = time.process_time() - started

    def price(self, payoff, **settings):
        dates = [_date(fixing) for fixing in self.times[self.steps - 1 :: self.steps]]
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, 0.0, 0, dates, payoff, self.exercise
        )
        engine = ql.MCDiscreteArithmeticAPHestonEngine
        option.setPricingEngine(engine(self.process, "pr", controlVariate=True, **settings))
        return option.NPV(), option.errorEstimate()


def _date(years):
    return TODAY + (7 if years == WEEK else ql.Period(round(years / MONTH), ql.Months))


def _heston_process(part):
    """Return the model, with the day count under which `_date` gives the part's times exactly."""
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed() if part.expiry == WEEK else ql.Thirty360(ql.Thirty360.BondBasis)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, days))
    parameters = (part.model[key] for key in ("v0", "mean_reversion", "theta", "vol_of_vol", "rho"))
    return ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *parameters)


def peer_pricers(part):
    """Return the ways in which each peer can price a part. The fastest counts."""
    if part.model["hurst"] != 0.5:
        return {}
    if part.on_vix or part.rows[0]["type"] == "autocallable":
        return {"PyFENG": [PyfengPaths], "QuantLib": [QuantlibPaths]}
    if part.is_smile:
        smiles = [PyfengSmile, PyfengMatchedSmile]
        return {"PyFENG": smiles, "QuantLib": [QuantlibSmile, QuantlibPaths]}
    return {"PyFENG": [PyfengPaths], "QuantLib": [QuantlibAsian, QuantlibPaths]}
