"""One-year VIX smiles from C-LP and Euler, against the exact smile."""

from contextlib import suppress
from itertools import product

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.context import SCHEME_NAMES, SETS, Context, Row
from lhdist.analysis.exact_result import exact_result
from lhdist.engine.scenario import ScenarioRun
from lhdist.job.spec import Job
from lhdist.schemes.base import Diverged

_SCHEMES = ("clp", "euler")
_STEPS_A_YEAR = (12, 24, 36, 72)
"""The paper's 13, 26, 39 and 78 steps cover 13 months. The VIX is known at 12, so we stop there."""


def run(context: Context) -> None:
    figure, rows = Figure((12, 7), layout="constrained"), []
    counts = _STEPS_A_YEAR[::3] if context.quick else _STEPS_A_YEAR
    axes = figure.subplots(len(_SCHEMES), len(SETS), sharex="col")
    for number, column in zip(SETS, axes.T, strict=True):
        job = context.job(f"vix{number}")
        exact, results = exact_result(job), _simulate(context, job, counts)
        for scheme, ax in zip(_SCHEMES, column, strict=True):
            smiles = {count: results.get((scheme, count)) for count in counts}
            _draw(ax, f"Set {number}: {SCHEME_NAMES[scheme]}", exact, smiles)
            rows += [
                {"set": number, "scheme": scheme, "steps_a_year": count} | _errors(smile, exact)
                for count, smile in smiles.items()
            ]
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    context.save_figure("smiles", figure)
    context.save_table("smiles", rows)


def _simulate(
    context: Context, job: Job, counts: tuple[int, ...]
) -> dict[tuple[str, int], xr.Dataset]:
    """Run each scheme at each step count, leaving out the runs that would diverge."""
    runs = {}
    for scheme, count in product(_SCHEMES, counts):
        variant = job.replace({"simulation.scheme": scheme, "simulation.step": 1 / count})
        with suppress(Diverged):
            runs[scheme, count] = ScenarioRun(variant)
    return dict(zip(runs, context.simulate(list(runs.values())), strict=True))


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
    """Return the future's error in index points, and the smile's largest in vol points."""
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
