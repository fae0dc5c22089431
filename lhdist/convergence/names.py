"""The long name and the units of each variable of a study."""

import xarray as xr

_OWN = "those of the target: see the coordinate `unit`"
_NAMES = {
    "scheme": ("scheme", None),
    "steps": ("steps to the horizon, as asked for", "1"),
    "target": ("moment of X at the horizon, or instrument", None),
    "unit": ("the target's unit", None),
    "status": ("done or diverged, or empty where no store fills the cell", None),
    "grid_steps": ("steps taken, once the instruments' dates have cut the grid", "1"),
    "step": ("longest step", "years"),
    "refine": ("simulation.refine of an automatic grid", "1"),
    "needed_step": ("longest step at which the scheme is stable", "years"),
    "target_step": ("longest step before the target's expiry", "years"),
    "paths": ("paths", "1"),
    "seed": ("the run's own seed", None),
    "cpu_seconds": ("CPU time", "seconds"),
    "estimate": ("Monte Carlo estimate", _OWN),
    "stderr": ("standard error of the estimate", _OWN),
    "flag": ("why the standard error can't be trusted", None),
    "reference": ("exact value, or else the Richardson extrapolation", _OWN),
    "reference_kind": ("exact, richardson or none", None),
    "reference_stderr": ("standard error of the reference", _OWN),
    "reference_slack": ("allowance for the reference's own bias", _OWN),
    "in_reference": ("whether the reference is extrapolated from this run", None),
    "error": ("estimate less the reference", _OWN),
    "error_stderr": ("standard error of the error", _OWN),
    "noise_floor": ("size under which an error can't be told from zero", _OWN),
    "order": ("fitted order of convergence in the step", "1"),
    "order_stderr": ("standard error of the order", "1"),
    "longest_step": ("longest step that meets the tolerance", "years"),
    "verdict": ("whether the tolerance is met, in words", None),
    "store": ("store", None),
    "settling": ("price from the first paths", _OWN),
    "settling_stderr": ("standard error of the price from the first paths", _OWN),
    "settling_paths": ("paths so far, or 0 past a store's end", "1"),
}


def described(dataset: xr.Dataset) -> xr.Dataset:
    for name, (long_name, units) in _NAMES.items():
        if name in dataset.variables:
            dataset[name].attrs = {"long_name": long_name} | ({"units": units} if units else {})
    return dataset
