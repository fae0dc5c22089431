"""The cost of one path-step, on one thread: a year in weekly steps, with the spot at its end."""

import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pyfeng
import QuantLib as ql

from lhdist.engine.plan import simulate_chunk
from lhdist.engine.planning import make_plan
from lhdist.job.load import load_job
from lhdist.model.grid import Grid
from lhdist.schemes.clp import CLP
from lhdist.schemes.inverse_gaussian import InverseGaussian
from lhdist.schemes.registry import SCHEMES
from lhdist.schemes.simulator import BLOCK, Simulator, block_stream
from lhdist.schemes.state_space import State
from tests.benchmarks.greeks import JOBS
from tests.benchmarks.measure import race
from tests.benchmarks.plain import PlainClp
from tests.reference import EXACT, build_model

STEPS, BLOCKS = 52, 25  # about the 200,000 paths of the paper's experiments
PATHS = BLOCKS * BLOCK
NANOSECONDS = 1e9 / (PATHS * STEPS)
ROUGH = EXACT["rough"]["model"]


def bare_stepper(parameters, scheme="clp", blocks=BLOCKS, stream=block_stream):
    grid = Grid.uniform(np.array([0.0, 1.0]), 1 / STEPS)
    walker = Simulator(SCHEMES[scheme], build_model(**parameters), grid, 1 / 12)

    def simulate():
        for index in range(blocks):
            walker.simulate(stream(1, index), growth=True)

    return simulate


def draw_only():
    rng, out = block_stream(1, 0), np.empty((3, BLOCK))
    for _ in range(BLOCKS * STEPS):
        rng.standard_normal(out=out[:2])
        rng.random(out=out[2])


def against_plain():
    """ns a path-step, against a plain vectorised C-LP and against two normals and a uniform."""
    for factors, ratio in ((5, None), (20, None), (20, 2.5), (100, None)):
        parameters = ROUGH | {"factors": factors, "ratio": ratio}
        plain = PlainClp(**parameters)
        plain.prepare(STEPS)
        x = plain.simulate(BLOCK)[1]
        assert abs(x.mean() - 0.02) < 4 * x.std() / BLOCK**0.5
        contestants = bare_stepper(parameters), partial(plain.simulate, PATHS), draw_only
        ours, theirs, floor = race(*contestants, rounds=5 if factors < 100 else 1) * NANOSECONDS
        yield (
            f"{factors:3} factors, ratio {ratio or 'default':7}: "
            f"{ours:4.0f} against {theirs:5.0f}, "
            f"{theirs / ours:4.1f} times faster; {ours / floor:.1f} times the floor of {floor:.0f}"
        )
    others = {"clp at 500 factors": bare_stepper(ROUGH | {"factors": 500, "ratio": None})}
    others |= {scheme: bare_stepper(ROUGH, scheme) for scheme in ("ivi", "euler-implicit")}
    for name, cost in zip(others, race(*others.values()) * NANOSECONDS, strict=True):
        yield f"{name}: {cost:.0f}"


def relaxed_against_clp():
    """The cost of a step of `clp-relaxed` over that of `clp`."""
    feller_broken = {"v0": 0.04, "theta": 0.04, "mean_reversion": 0.5, "vol_of_vol": 1, "rho": -0.9}
    for name, parameters in {"rough": ROUGH, "Heston, Feller broken": feller_broken}.items():
        steppers = (bare_stepper(parameters, scheme, blocks=2) for scheme in ("clp-relaxed", "clp"))
        relaxed, paper = race(*steppers, rounds=41)
        yield f"{name}: {relaxed / paper:.2f}"


def inversion_against_two_roots():
    """The CPU time of a chunk of each job, by inversion over that by two roots (target: 1.10)."""
    for name, rounds in (("rough", 41), ("book", 15), ("desk", 7)):
        job = load_job(JOBS / f"{name}.toml", {"simulation.chunk_paths": BLOCK})
        plans = make_plan(job), make_plan(replace(job, sampling_version=2))
        new, old = race(*(partial(simulate_chunk, plan, 0) for plan in plans), rounds=rounds)
        yield f"jobs/{name}.toml: {new / old:.2f}"


def against_peers():
    """ns a path-step on classical Heston, against two QE Monte Carlos."""
    v0, reversion, nu, rho = 0.04, 1.5, 0.3, -0.7
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(
        flat, flat, ql.QuoteHandle(ql.SimpleQuote(100)), v0, reversion, v0, nu, rho
    )

    def quantlib():
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
        )
        option.setPricingEngine(
            ql.MCEuropeanHestonEngine(process, "pr", timeSteps=STEPS, requiredSamples=PATHS, seed=1)
        )
        option.NPV()

    def feng():
        model = pyfeng.HestonMcAndersen2008(v0, vov=nu, mr=reversion, rho=rho, theta=v0)
        model.configure(n_path=PATHS, dt=1 / STEPS, rn_seed=1, antithetic=False)
        model.price(100, 100, 1.0)

    ours = bare_stepper(
        {"v0": v0, "theta": v0, "mean_reversion": reversion, "vol_of_vol": nu, "rho": rho}
    )
    own, *peers = race(ours, quantlib, feng) * NANOSECONDS
    for name, cost in zip(("QuantLib", "PyFENG"), peers, strict=True):
        yield f"{name}: {own:.0f} against {cost:.0f}, {cost / own:.1f} times faster"


def profile():
    """Where the ns of a path-step go, on the rough set."""
    spent = Counter()

    def timed(name, function):
        def wrapper(*arguments, **keywords):
            started = time.perf_counter()
            result = function(*arguments, **keywords)
            spent[name] += (time.perf_counter() - started) * NANOSECONDS
            return result

        return wrapper

    def stream(seed, index):
        rng = block_stream(seed, index)
        return SimpleNamespace(
            standard_normal=timed("normal", rng.standard_normal),
            random=timed("uniform", rng.random),
        )

    places = {
        "read": (State, "compute_outputs"),
        "advance": (State, "advance"),
        "inverse_gaussian": (InverseGaussian, "sample"),
        "draw": (CLP, "sample_increments"),
        "feed": (CLP, "state_inputs"),
    }
    simulate = timed("all", bare_stepper(ROUGH, stream=stream))
    with ExitStack() as stack:
        for name, place in places.items():
            stack.enter_context(mock.patch.object(*place, timed(name, getattr(*place))))
        simulate()
    drawing = spent["normal"] + spent["uniform"]
    parts = {
        "the product that reads the moments": spent["read"],
        "the slope and its guards": spent["draw"] - spent["inverse_gaussian"] - spent["read"],
        "the normal": spent["normal"],
        "the uniform": spent["uniform"],
        "the inverse Gaussian from them": spent["inverse_gaussian"] - drawing,
        "scaling the update": spent["feed"],
        "the product that updates the states": spent["advance"],
    }
    parts["summing X and Z, observing, and the loop"] = spent["all"] - sum(parts.values())
    for name, cost in (parts | {"all, with the timers": spent["all"]}).items():
        yield f"{cost:5.1f}  {name}"
