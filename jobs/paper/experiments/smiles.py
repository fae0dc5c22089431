"""One-year VIX smiles from C-LP and Euler, against the exact smile."""

from contextlib import suppress
from itertools import product

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.lab import SCHEME_NAMES, SETS, Lab
from lhdist.analysis.exact_comparison import exact_result
from lhdist.cli.output import Row
from lhdist.engine.scenario import ScenarioRun
from lhdist.job.spec import Job
from lhdist.schemes.base import Diverged

_SCHEMES = ("clp", "euler")
_STEPS_A_YEAR = (12, 24, 36, 72)
"""The paper's 13, 26, 39 and 78, less its 13th month: the VIX is known at its expiry."""


def run(lab: Lab) -> None:
    figure, rows = Figure((12, 7), layout="constrained"), []
    counts = _STEPS_A_YEAR[::3] if lab.quick else _STEPS_A_YEAR
    axes = figure.subplots(len(_SCHEMES), len(SETS), sharex="col")
    for number, column in zip(SETS, axes.T, strict=True):
        job = lab.job(f"vix{number}")
        exact, results = exact_result(job), _simulate(lab, job, counts)
        for scheme, ax in zip(_SCHEMES, column, strict=True):
            smiles = {count: results.get((scheme, count)) for count in counts}
            _draw(ax, f"Set {number}: {SCHEME_NAMES[scheme]}", exact, smiles)
            rows += [
                {"set": number, "scheme": scheme, "steps_a_year": count} | _errors(smile, exact)
                for count, smile in smiles.items()
            ]
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    lab.figure("smiles", figure)
    lab.table("smiles", rows)


def _simulate(lab: Lab, job: Job, counts: tuple[int, ...]) -> dict[tuple[str, int], xr.Dataset]:
    """The runs that don't diverge."""
    runs = {}
    for scheme, count in product(_SCHEMES, counts):
        variant = job.replace({"simulation.scheme": scheme, "simulation.step": 1 / count})
        with suppress(Diverged):
            runs[scheme, count] = ScenarioRun(variant)
    return dict(zip(runs, lab.gather(list(runs.values())), strict=True))


def _draw(ax: Axes, title: str, exact: xr.Dataset, smiles: dict[int, xr.Dataset | None]) -> None:
    ax.plot(exact["strike"], 100 * exact["implied_vol"], color="black", label="exact")
    for number, (count, smile) in enumerate(smiles.items()):
        if smile is not None:
            vols, noise = 100 * smile["implied_vol"], 200 * smile["implied_vol_stderr"]
            label = f"step 1/{count} year, ± 2 stderr"
            ax.errorbar(smile["strike"], vols, noise, fmt=f".--C{number}", lw=1, label=label)
    if diverged := [f"1/{count}" for count, smile in smiles.items() if smile is None]:
        title += f" (diverges at {', '.join(diverged)})"
    ax.set(title=title, xlabel="strike (index points)", ylabel="implied volatility (%)")
    ax.tick_params(labelbottom=True)


def _errors(smile: xr.Dataset | None, exact: xr.Dataset) -> Row:
    """The future's error in index points, and the smile's worst in points of volatility."""
    if smile is None:
        return {"status": "diverged"}
    errors = 100 * (smile["implied_vol"] - exact["implied_vol"])
    worst = abs(errors).argmax(...)
    return {
        "status": "done",
        "exact_future": exact["price"][0].item(),
        "future_error": (smile["price"] - exact["price"])[0].item(),
        "future_stderr": smile["stderr"][0].item(),
        "worst_strike": errors[worst]["strike"].item(),
        "vol_error": errors[worst].item(),
        "vol_stderr": 100 * smile["implied_vol_stderr"][worst].item(),
    }
