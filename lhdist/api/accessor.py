"""`ds.lhdist`: analyses, plots and exports of a result."""

import copy
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from lhdist.analysis.distribution import LABELS, check_moments, fan
from lhdist.analysis.scan import Strikes, Times
from lhdist.analysis.source import PathSource, prices_of, source_of
from lhdist.analysis.surface import at_the_money_skew, implied_surface
from lhdist.analysis.vix import analyse_vix
from lhdist.api.common import ClusterOptions, warn, where
from lhdist.api.export import price_frame, with_nested_attributes, write_netcdf
from lhdist.api.progress import notebook_progress
from lhdist.api.workbook import write_workbook
from lhdist.calibration.dataset import one_day
from lhdist.errors import InputError
from lhdist.parsing.values import parse_choice
from lhdist.reporting import calibration_plots, plots
from lhdist.reporting.convergence_plots import plot_error, plot_settling
from lhdist.reporting.scenario_sections import plot_causes, plot_distribution, plot_ladder

_RUNS = ("run", "sweep")
_PRICED = (*_RUNS, "prices", "exact")
_EXPORTED = (*_PRICED, "scenarios", "explain")


class Accessor:
    """The `lhdist` attribute of a result, with its analyses, plots and exports.

    Printing it lists what applies to the result, and any warnings. Each analysis reads all of the
    run's paths once. For a run in memory, it simulates them again from the seed.

    Parameters
    ----------
    dataset : xarray.Dataset
        A result of lhdist, or a store opened with `xarray.open_zarr`. xarray passes this itself.

    Examples
    --------
    >>> ds = lhdist.open("run.zarr")
    >>> ds.lhdist
    <lhdist: run, complete, ... paths, ...run.zarr>
    ...
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = with_nested_attributes(dataset)
        self._kind = dataset.attrs.get("kind", "") if {"job", "jobs"} & {*dataset.attrs} else ""

    def __repr__(self) -> str:
        if self._kind not in self._plots:
            return "<lhdist: this dataset is not an lhdist result>"
        attrs, members = self._dataset.attrs, ["job", "to_netcdf()"]
        members += ["prices()", "to_dataframe()"] * (self._kind in _PRICED)
        members += ["to_excel()"] * (self._kind in _EXPORTED)
        members += ["surface()", "skew()", "vix()", "moments()"] * (self._kind in _RUNS)
        diagnostics = attrs.get("diagnostics", {})
        paths = f"{diagnostics['paths']:,} paths" if "paths" in diagnostics else None
        facts = filter(None, [self._kind, attrs.get("status"), paths, attrs.get("store")])
        lines = [
            f"<lhdist: {', '.join(facts)}>",
            f"Use:     {', '.join(members)}",
            f"Plot:    {', '.join(f'plot({name!r})' for name in self._plots[self._kind])}",
            *(f"Warning: {text}" for text in diagnostics.get("warnings", [])),
            *(f"Note:    {text}" for text in attrs.get("notes", [])),
        ]
        return "\n".join(lines)

    @property
    def job(self) -> dict[str, Any]:
        """The job that made the result, with its defaults filled in and its files read.

        Returns
        -------
        dict
            A copy of the job's tables, which `lhdist.run` accepts as it is. A calibration gives
            only the fitted `model` and `market`, so add a book or instruments.

        Examples
        --------
        >>> lhdist.open("run.zarr").lhdist.job["model"]["rho"]
        -0.7
        """
        self._require(*self._plots)
        result = one_day(self._dataset) if self._kind == "calibration" else self._dataset
        return copy.deepcopy(result.attrs["job"])

    def prices(self) -> xr.Dataset:
        """Return the prices of the job's own instruments, without the paths.

        Returns
        -------
        xarray.Dataset
            The variables along `instrument` and, unless some were selected, the book's totals.

        Examples
        --------
        >>> lhdist.open("run.zarr").lhdist.prices()["price"].dims
        ('instrument',)
        """
        self._require(*_PRICED)
        result = prices_of(self._dataset)
        warn(result.attrs["diagnostics"]["warnings"])
        return result

    def to_dataframe(self) -> pd.DataFrame:
        """Return the prices as a pandas DataFrame.

        Returns
        -------
        pandas.DataFrame
            A row for each instrument, and in a sweep for each scenario. The columns are the swept
            values, the instrument's labels and `quantity`, every variable along `instrument`, and
            `value`, which is quantity × price. If the job has a valuation date, `expiry_date`
            holds timestamps.

        Examples
        --------
        >>> frame = lhdist.open("run.zarr").lhdist.to_dataframe()
        >>> frame.columns[:8].tolist()
        ['id', 'type', 'expiry', 'strike', 'terms', 'quantity', 'price', 'stderr']
        """
        return price_frame(self.prices())

    def to_excel(self, path: str | os.PathLike[str]) -> Path:
        """Write the result to an xlsx workbook, with any Greeks in a desk's units.

        Parameters
        ----------
        path : str or path
            The file to write, whose name ends in .xlsx. Only lhdist's own workbooks are replaced.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Examples
        --------
        >>> lhdist.open("run.zarr").lhdist.to_excel("book.xlsx").name
        'book.xlsx'
        """
        self._require(*_EXPORTED)
        return write_workbook(self.prices() if self._kind in _PRICED else self._dataset, path)

    def to_netcdf(self, path: str | os.PathLike[str], **options: Any) -> Path:
        """Write the result to a netCDF file, which `lhdist.open` reads back.

        xarray's own `ds.to_netcdf()` refuses nested attributes, such as the job and the
        diagnostics. This method stores them as JSON text.

        Parameters
        ----------
        path : str or path
            The file to write, whose name should end in .nc. An existing file is replaced.
        **options
            Passed to `xarray.Dataset.to_netcdf`, such as `engine` or `encoding`.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Examples
        --------
        >>> path = lhdist.open("run.zarr").lhdist.prices().lhdist.to_netcdf("prices.nc")
        >>> with lhdist.open(path) as saved:
        ...     saved.attrs["diagnostics"]["seed"]
        1
        """
        write_netcdf(self._dataset, Path(path), options)
        return Path(path)

    def surface(
        self, *, strikes: Strikes = None, times: Times = None, **cluster: Unpack[ClusterOptions]
    ) -> xr.Dataset:
        """Compute the implied volatility surface from out-of-the-money calls and puts.

        Parameters
        ----------
        strikes : float, list of float or str, optional
            The strikes, in currency. By default there are up to 17, spread around the spot.
        times : float, str, date or a list of them, optional
            Observed times, as years, tenors or dates. The default is the times selected in the
            dataset or, if none were selected, up to 12 evenly spaced ones.
        **cluster
            Where to compute, as in `lhdist.run`.

        Returns
        -------
        xarray.Dataset
            `price` and `implied_vol` along `expiry` and `strike`, with standard errors and exact
            values, and the `forward`.

        Examples
        --------
        >>> ds = lhdist.open("run.zarr")
        >>> ds.lhdist.surface(strikes=[90, 100, 110], times="6M")["implied_vol"].shape
        (1, 3)
        """
        return self._analyse(implied_surface, times, cluster, strikes=strikes)

    def skew(self, *, times: Times = None, **cluster: Unpack[ClusterOptions]) -> xr.Dataset:
        """Compute the at-the-money skew, which is the slope of the implied vol in the log-strike.

        Parameters
        ----------
        times : float, str, date or a list of them, optional
            Observed times, as years, tenors or dates. The default is the times selected in the
            dataset or, if none were selected, up to 12 evenly spaced ones.
        **cluster
            Where to compute, as in `lhdist.run`.

        Returns
        -------
        xarray.Dataset
            `skew` and `implied_vol` at the forward along `expiry`, with standard errors and exact
            values.

        Examples
        --------
        >>> ds = lhdist.open("run.zarr")
        >>> ds.lhdist.skew(times="6M")["skew"].item() < 0
        True
        """
        return self._analyse(at_the_money_skew, times, cluster)

    def vix(
        self,
        *,
        window: float | str | None = None,
        strikes: Strikes = None,
        times: Times = None,
        **cluster: Unpack[ClusterOptions],
    ) -> xr.Dataset:
        """Compute the VIX's term structure, distribution and smiles.

        Parameters
        ----------
        window : float or str, optional
            The VIX's window, in years or as a tenor such as "2M". The default is the job's own.
            Any other needs a run with `store.factors = true`.
        strikes : float, list of float or str, optional
            The smiles' strikes, in index points. By default there are 12, from 0.5 to 2.5 times
            the level of the VIX.
        times : float, str, date or a list of them, optional
            Observed times, as years, tenors or dates. The default is the times selected in the
            dataset or, if none were selected, all of them, with smiles at no more than 12.
        **cluster
            Where to compute, as in `lhdist.run`.

        Returns
        -------
        xarray.Dataset
            What `lhdist.vix` returns.

        Examples
        --------
        >>> ds = lhdist.open("run.zarr")
        >>> ds.lhdist.vix(times="6M", strikes=[12, 16])["price"].shape
        (1, 2)
        """
        return self._analyse(analyse_vix, times, cluster, window=window, strikes=strikes)

    def moments(self, *, times: Times = None, **cluster: Unpack[ClusterOptions]) -> xr.Dataset:
        """Compare the moments of the simulated paths with their exact values.

        Parameters
        ----------
        times : float, str, date or a list of them, optional
            Observed times, as years, tenors or dates. The default is the times selected in the
            dataset or, if none were selected, all of them.
        **cluster
            Where to compute, as in `lhdist.run`.

        Returns
        -------
        xarray.Dataset
            `simulated`, `stderr`, `exact` and `error_in_stderrs` along `moment` and `time`. The
            moments are of the spot S, its variance V, the integrated variance X and the VIX.

        Examples
        --------
        >>> ds = lhdist.open("run.zarr")
        >>> ds.lhdist.moments(times="1Y")["moment"].values.tolist()
        ['E[S]', 'E[V]', 'E[X]', 'Var X', 'E[VIX²]']
        """
        return self._analyse(check_moments, times, cluster)

    def plot(self, name: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw one of the result's plots.

        Parameters
        ----------
        name : str, optional
            One of the plots that printing `ds.lhdist` lists. The default is the first.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default, a new figure is made.
        **options
            "paths" takes `quantity`, such as "spot" or "vix", and the cluster options of
            `lhdist.run`. A convergence study's plots take `target`, and its "error" plot takes
            `against`, which is "step" or "cost".

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = lhdist.open("run.zarr").lhdist.plot("smiles")
        >>> ax.figure.savefig("smiles.png")
        """
        self._require(*self._plots)
        choices = self._plots[self._kind]
        draw = choices[parse_choice(name or next(iter(choices)), choices)]
        return draw(self._dataset, ax=ax, **options)

    @property
    def _plots(self) -> dict[str, dict[str, Callable[..., Axes]]]:
        book: dict[str, Callable[..., Axes]] = {
            "smiles": lambda _, ax: plots.plot_smiles(self.prices(), ax),
            "vix_smiles": lambda _, ax: plots.plot_vix_smiles(self.prices(), ax),
        }
        return {
            "run": {"paths": self._plot_paths, **book},
            "sweep": {"paths": self._plot_paths, **book},
            "prices": book,
            "exact": book,
            "scenarios": {"ladder": plot_ladder, "distribution": plot_distribution},
            "explain": {"causes": plot_causes},
            "surface": {"smiles": plots.plot_smiles},
            "skew": {"skew": plots.plot_skew},
            "vix": {
                "smiles": plots.plot_vix_smiles,
                "futures": plots.plot_futures,
                "quantiles": plots.plot_fan,
                "vol_of_vix": plots.plot_vol_of_vix,
            },
            "moments": {"moments": plots.plot_moments},
            "convergence": {"error": plot_error, "settling": plot_settling},
            "calibration": calibration_plots.PLOTS,
        }

    def _plot_paths(
        self,
        _: xr.Dataset,
        ax: Axes | None,
        quantity: str = "spot",
        **cluster: Unpack[ClusterOptions],
    ) -> Axes:
        result = self._analyse(fan, None, cluster, quantity=parse_choice(quantity, LABELS))
        return plots.plot_fan(result, ax)

    def _analyse(
        self,
        analysis: Callable[..., xr.Dataset],
        times: Times,
        cluster: ClusterOptions,
        **options: Any,
    ) -> xr.Dataset:
        """Run an analysis on the run's paths, and issue its warnings."""
        self._require(*_RUNS)
        source = source_of(self._dataset, where(cluster))
        times = self._times(source, times)
        with notebook_progress("reading") as progress:
            result = analysis(replace(source, progress=progress), times=times, **options)
        warn(result.attrs["diagnostics"]["warnings"])
        return result

    def _times(self, source: PathSource, times: Times) -> Times:
        """Return `times` or, by default, the times that have been selected in the dataset."""
        selected = self._dataset.coords.get("time")
        if times is not None or selected is None or selected.size == source.grid.observed.size:
            return times
        return [time for time in selected.to_numpy().ravel().tolist() if time > 0]

    def _require(self, *kinds: str) -> None:
        if self._kind not in kinds:
            found = f"a {self._kind} result" if self._kind else "not an lhdist result"
            raise InputError(
                f"this dataset is {found}. Use this on what lhdist.run or lhdist.open returns."
            )
