"""`ds.lhdist`: the questions that a notebook puts to a run, and the plots of their answers."""

import copy
from collections.abc import Callable
from typing import Any, Unpack

import xarray as xr
from matplotlib.axes import Axes

from lhdist.analysis.distribution import LABELS, check_moments, fan
from lhdist.analysis.scan import Strikes, Times
from lhdist.analysis.source import PathSource, prices_of, source_of
from lhdist.analysis.surface import at_the_money_skew, implied_surface
from lhdist.analysis.vix import analyse_vix
from lhdist.api.common import ClusterOptions, warn, where
from lhdist.errors import InputError
from lhdist.parsing.values import parse_choice
from lhdist.reporting import plots
from lhdist.reporting.convergence_plots import plot_error, plot_settling

_RUNS = ("run", "sweep")
_PRICED = (*_RUNS, "prices", "exact")


class Accessor:
    """Each question reads all the run's paths once, and takes the cluster options of `run`.

    `times` are among the run's observed times. By default they are those that the dataset holds.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
        self._kind = dataset.attrs.get("kind", "") if "job" in dataset.attrs else ""

    def __repr__(self) -> str:
        if self._kind not in self._plots:
            return "<lhdist: this dataset is not an lhdist result>"
        attrs, questions = self._dataset.attrs, ["job", *["prices()"] * (self._kind in _PRICED)]
        questions += ["surface()", "skew()", "vix()", "moments()"] * (self._kind in _RUNS)
        diagnostics = attrs.get("diagnostics", {})
        paths = f"{diagnostics['paths']:,} paths" if "paths" in diagnostics else None
        facts = filter(None, [self._kind, attrs.get("status"), paths, attrs.get("store")])
        lines = [
            f"<lhdist: {', '.join(facts)}>",
            f"Ask:     {', '.join(questions)}",
            f"Plot:    {', '.join(f'plot({name!r})' for name in self._plots[self._kind])}",
            *(f"Warning: {text}" for text in diagnostics.get("warnings", [])),
            *(f"Note:    {text}" for text in attrs.get("notes", [])),
        ]
        return "\n".join(lines)

    @property
    def job(self) -> dict[str, Any]:
        """A copy of the whole resolved job, which `lhdist.run` takes as it is."""
        self._require(*self._plots)
        return copy.deepcopy(self._dataset.attrs["job"])

    def prices(self) -> xr.Dataset:
        """The prices of the job's own instruments, without the paths."""
        self._require(*_PRICED)
        result = prices_of(self._dataset)
        warn(result.attrs["diagnostics"]["warnings"])
        return result

    def surface(
        self, *, strikes: Strikes = None, times: Times = None, **cluster: Unpack[ClusterOptions]
    ) -> xr.Dataset:
        """Out-of-the-money calls and puts and their implied vols, along expiry and strike."""
        return self._ask(implied_surface, times, cluster, strikes=strikes)

    def skew(self, *, times: Times = None, **cluster: Unpack[ClusterOptions]) -> xr.Dataset:
        """The implied vol at the forward, and its slope in the log-strike, along expiry."""
        return self._ask(at_the_money_skew, times, cluster)

    def vix(
        self,
        *,
        window: float | str | None = None,
        strikes: Strikes = None,
        times: Times = None,
        **cluster: Unpack[ClusterOptions],
    ) -> xr.Dataset:
        """What `lhdist.vix` returns."""
        return self._ask(analyse_vix, times, cluster, window=window, strikes=strikes)

    def moments(self, *, times: Times = None, **cluster: Unpack[ClusterOptions]) -> xr.Dataset:
        """E[S], E[V], E[X], Var X and E[VIX²] beside their exact values, along time."""
        return self._ask(check_moments, times, cluster)

    def plot(self, name: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw one of the plots that `ds.lhdist` lists, by default the first. Returns the axes."""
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
        }

    def _plot_paths(
        self,
        _: xr.Dataset,
        ax: Axes | None,
        quantity: str = "spot",
        **cluster: Unpack[ClusterOptions],
    ) -> Axes:
        result = self._ask(fan, None, cluster, quantity=parse_choice(quantity, LABELS))
        return plots.plot_fan(result, ax)

    def _ask(
        self,
        question: Callable[..., xr.Dataset],
        times: Times,
        cluster: ClusterOptions,
        **options: Any,
    ) -> xr.Dataset:
        """Put a question to the run's paths, and issue the answer's warnings."""
        self._require(*_RUNS)
        source = source_of(self._dataset, where(cluster))
        result = question(source, times=self._times(source, times), **options)
        warn(result.attrs["diagnostics"]["warnings"])
        return result

    def _times(self, source: PathSource, times: Times) -> Times:
        """A selection of times in the dataset stands in for the argument."""
        held = self._dataset.coords.get("time")
        if times is not None or held is None or held.size == source.grid.observed.size:
            return times
        return [time for time in held.to_numpy().ravel().tolist() if time > 0]

    def _require(self, *kinds: str) -> None:
        if self._kind not in kinds:
            found = f"a {self._kind} result" if self._kind else "not an lhdist result"
            raise InputError(
                f"this dataset is {found}. Ask this of what lhdist.run or lhdist.open returns."
            )
