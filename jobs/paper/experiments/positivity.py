"""How often C-LP meets a negative variance over five years, which the paper rules out."""

from experiments.context import SETS_AND_EXTREME, Context
from lhdist.engine.scenario import ScenarioRun

_STEPS = (1.0, 1 / 12)


def run(context: Context) -> None:
    cases = [(name, step) for name in SETS_AND_EXTREME for step in _STEPS]
    results = context.simulate(
        [ScenarioRun(context.job(name).replace({"simulation.step": h})) for name, h in cases]
    )
    rows = []
    for (name, step), result in zip(cases, results, strict=True):
        counts = result.attrs["diagnostics"]
        rows.append(
            {"job": name, "step": step, "paths": counts["paths"]}
            | {"degenerate_share": counts["degenerate_steps"] / (counts["paths"] * counts["steps"])}
            | {"negative_vix_share": counts["floored_vix"] / counts["paths"]}
        )
    context.save_table("positivity", rows)
