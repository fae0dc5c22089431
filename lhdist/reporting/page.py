"""Putting the page together."""

from importlib.resources import files

import jinja2
import xarray as xr

from lhdist.analysis.source import Source
from lhdist.engine.execute import Progress
from lhdist.engine.results import scenario_labels
from lhdist.engine.stored import open_result, stored_job, stored_runs
from lhdist.errors import InputError
from lhdist.reporting.book import price_section
from lhdist.reporting.destination import MARK
from lhdist.reporting.parts import Section
from lhdist.reporting.paths import path_sections
from lhdist.reporting.recipe import command, job_toml
from lhdist.reporting.study import study_section
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.store import Store


def compose(
    store: Store, study_store: Store | None, where: ClusterSpec, progress: Progress | None
) -> tuple[str, list[str]]:
    """The page, and the warnings at its top."""
    result = open_result(store)
    is_study = result.attrs["kind"] == "convergence"
    sections = [study_section(result)] if is_study else []
    appendix = [_other_study(study_store, result)] if study_store else []
    if not is_study:
        sections = _run_sections(store, result, where, progress)
    sections += appendix

    # The user's own book comes first: its bias, and then the run's warnings, which start with it.
    warnings = {} if is_study else dict.fromkeys(sections[0].warnings, f"{sections[0].title}: ")
    warnings |= dict.fromkeys(result.attrs["diagnostics"]["warnings"], "")
    for section in sections:
        for text in section.warnings:
            warnings.setdefault(text, f"{section.title}: ")
    listed = [origin + text for text, origin in warnings.items()]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files("lhdist.reporting").joinpath("page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        mark=MARK,
        store=str(store.location),
        attrs=result.attrs,
        warnings=listed,
        toml=job_toml(result.attrs["job"]),
        command=command(result),
        sections=sections,
    )
    return page, listed


def _run_sections(
    store: Store, result: xr.Dataset, where: ClusterSpec, progress: Progress | None
) -> list[Section]:
    """Of a sweep, every scenario's prices and the first scenario's paths."""
    attrs = store.attrs()
    job, first = stored_job(store, attrs), stored_runs(store, attrs)[0]
    sections = path_sections(Source.stored(first, where, progress))
    if job.sweep:
        point = scenario_labels(job)[0]
        for section in sections:
            own = [text for text in section.warnings if text not in first.attrs["path_warnings"]]
            section.warnings = [f"with {point}: {text}" for text in own]
            section.text.insert(
                0,
                f"This is the first scenario only, with {point}. For another, report on its own "
                f"store, beside {first.store.location}.",
            )
    return [price_section(result, job), *sections]


def _other_study(store: Store, result: xr.Dataset) -> Section:
    if (kind := store.attrs()["kind"]) != "convergence":
        raise InputError(
            f"{store.location} holds a {kind} result. Name what `lhdist converge --out` wrote."
        )
    study = open_result(store)
    section = study_section(study)
    section.text.append(f"The study is in {store.location}.")
    if any(study.attrs["job"][name] != result.attrs["job"][name] for name in ("model", "market")):
        section.warnings.insert(0, "the study is of another model or market than this result.")
    return section
