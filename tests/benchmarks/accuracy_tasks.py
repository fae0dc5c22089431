"""The definition of the benchmark `accuracy`: its models, tasks, grids and reference values.

A task is done when the root mean square error of every row, √(bias² + standard error²), is within
its tolerance. Each part of a task, which is one expiry or one contract, is priced on its own, with
the grid and the number of paths that take the least CPU time. A task's time is the sum over its
parts. It counts setting up, simulating and estimating, but not imports or starting processes.
"""

from dataclasses import dataclass

import numpy as np

from tests.defaults import MONTH, WEEK, default_job, exact, smiles
from tests.reference import EXACT
from tests.support import make_job, price_here

SPOT = 100.0
MODELS = {
    "rough": EXACT["rough"]["model"],
    # Feller's condition is broken: 2λθ = 0.2 is less than ν² = 0.36.
    "Heston": {"v0": 0.04, "theta": 0.05, "mean_reversion": 2.0, "vol_of_vol": 0.6, "rho": -0.7}
    | {"hurst": 0.5},
}

ASIAN = {"type": "asian_call", "expiry": 1.0, "strike": SPOT, "fixings": 12}
AUTOCALLABLE = {"type": "autocallable", "expiry": 1.0, "strike": SPOT, "fixings": 4}
AUTOCALLABLE |= {"autocall_barrier": SPOT, "coupon": 0.02, "coupon_barrier": 80, "barrier": 70}
BASIS_POINT = {"asian_call": 1e-4 * SPOT, "autocallable": 1e-4}

LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024)
"""The numbers of steps between two dates that are tried. No grid has more than the last in all."""

RESOLUTION, PILOT_SECONDS = 1 / 8, 8.0
"""A pilot run measures a grid's bias. It ends when its standard error is this share of the
tolerance, or of the bias if that is larger, or else after this much CPU time."""

UNRESOLVED = 1 / 4
"""A time is marked if it rests on a bias whose standard error is above this share of the
tolerance."""

REFERENCES = {
    ("rough", "asian_call"): (2.8953714, 0.0007597),
    ("rough", "autocallable"): (1.0242274, 0.0000107),
    ("Heston", "asian_call"): (4.6529612, 0.0015119),
    ("Heston", "autocallable"): (1.0084888, 0.0000138),
}
"""The price and standard error of each contract that has no exact price, from `references`."""


@dataclass(frozen=True, eq=False)
class Part:
    """Rows that are priced together, with their true values.

    The `vols` of path-dependent rows are NaN. `uncertainty` is the standard error of the true
    values in the task's unit, and `forward` is the VIX future, or else the spot.
    """

    name: str
    model: dict
    rows: list
    prices: np.ndarray
    vols: np.ndarray
    uncertainty: np.ndarray
    forward: float = SPOT

    @property
    def expiry(self):
        return self.rows[-1]["expiry"]

    @property
    def periods(self):
        """The number of equally spaced dates that the payoff reads."""
        return self.rows[0].get("fixings", 1)

    @property
    def on_vix(self):
        return self.rows[0]["type"].startswith("vix")

    @property
    def is_smile(self):
        return "fixings" not in self.rows[0]

    @property
    def strikes(self):
        return np.array([row["strike"] for row in self.rows])

    @property
    def sides(self):
        return np.array([-1 if row["type"].endswith("put") else 1 for row in self.rows])

    @property
    def basis_points(self):
        return np.array([BASIS_POINT[row["type"]] for row in self.rows])


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    model_name: str
    tolerance: float
    unit: str
    parts: list

    @property
    def as_one_part(self):
        """The task as one job would hold it."""
        rows = [row for part in self.parts for row in part.rows]
        truth = (
            np.concatenate([getattr(part, name) for part in self.parts])
            for name in ("prices", "vols", "uncertainty")
        )
        return Part("one job", MODELS[self.model_name], rows, *truth)


def tasks():
    """Yield the three tasks on each model."""
    for name, model in MODELS.items():
        expiries = {"1W": WEEK, "1M": MONTH, "1Y": 1.0}
        parts = [_equity_smile(label, model, expiry) for label, expiry in expiries.items()]
        yield Task("equity surface", name, 0.02, "vol points", parts)
        parts = [_vix_smile("1M", model, MONTH), _vix_smile("6M", model, 0.5)]
        yield Task("VIX smiles", name, 0.3, "vol points", parts)
        parts = [_contract(name, row) for row in (ASIAN, AUTOCALLABLE)]
        yield Task("Asian and autocallable", name, 1.0, "basis points", parts)


def _equity_smile(label, model, expiry):
    """Five options out of the money, from -1.5 to +0.75 standard deviations."""
    return _smile(label, model, smiles(model, expiries=[expiry]), SPOT)


def _vix_smile(label, model, expiry):
    """Four options out of the money, from 0.8 to 1.8 times the future."""
    future, *options = smiles(model, vix_dates=[expiry])
    return _smile(label, model, options, exact(default_job(model, [future], 2))["price"].item())


def _smile(label, model, rows, forward):
    truth = exact(default_job(model, rows, 2))
    prices, vols = truth["price"].values, truth["implied_vol"].values
    return Part(label, model, rows, prices, vols, np.zeros(len(rows)), forward)


def _contract(model_name, row):
    price, stderr = np.array(REFERENCES[model_name, row["type"]])[:, None]
    uncertainty = stderr / BASIS_POINT[row["type"]]
    return Part(row["type"], MODELS[model_name], [row], price, np.array([np.nan]), uncertainty)


def references():
    """The path-dependent reference prices: the default scheme, with 32 steps between fixings."""
    for name, model in MODELS.items():
        for row, paths in ((ASIAN, 2**19), (AUTOCALLABLE, 2**24)):
            step = row["expiry"] / row["fixings"] / 32
            found = price_here(make_job(model, [row], step=step, paths=paths, seed=2026))
            price, stderr = found["price"].item(), found["stderr"].item()
            yield f"{name}, {row['type']}: {price:.7f} ± {stderr:.7f}"
