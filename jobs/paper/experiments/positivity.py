"""How often C-LP meets a negative variance over five years, which the paper rules out."""

from experiments.lab import SETS, Lab
from lhdist.engine.scenario import ScenarioRun

_NAMES = (*(f"set{number}" for number in SETS), "extreme")
_STEPS = (1.0, 1 / 12)


def run(lab: Lab) -> None:
    cases = [(name, step) for name in _NAMES for step in _STEPS]
    results = lab.gather(
        [ScenarioRun(lab.job(name).replace({"simulation.step": h})) for name, h in cases]
    )
    rows = []
    for (name, step), result in zip(cases, results, strict=True):
        counts = result.attrs["diagnostics"]
        rows.append(
            {"job": name, "step": step, "paths": counts["paths"]}
            | {"degenerate_share": counts["degenerate_steps"] / (counts["paths"] * counts["steps"])}
            | {"negative_vix_share": counts["floored_vix"] / counts["paths"]}
        )
    lab.table("positivity", rows)
