"""The report on a store: which sections it has, and the warnings at its top."""

from lhdist.analysis.source import PathSource
from lhdist.engine.driver import Progress
from lhdist.engine.reader import open_result, stored_job, stored_runs
from lhdist.engine.results import scenario_labels
from lhdist.errors import InputError
from lhdist.job.spec import Job
from lhdist.reporting.elements import HtmlSection
from lhdist.reporting.job_section import job_section
from lhdist.reporting.page import render_page
from lhdist.reporting.path_sections import path_sections
from lhdist.reporting.price_section import price_section
from lhdist.reporting.risk_section import risk_section
from lhdist.reporting.scenario_sections import scenario_section
from lhdist.reporting.study_section import study_section
from lhdist.runtime.connect import ClusterSpec
from lhdist.store.store import Store


def render_report(
    store: Store, study_store: Store | None, where: ClusterSpec, progress: Progress | None
) -> tuple[str, list[str]]:
    """Return the page about a run, a sweep, a study or scenarios, and the warnings at its top."""
    result, job = open_result(store), stored_job(store, store.attrs())
    # A wrong study store is refused before the pass over the paths.
    appendix = [_separate_study(study_store, job)] if study_store else []
    origins: dict[str, str] = {}  # Each warning is listed once, after the section that gave it.
    if result.attrs["kind"] == "convergence":
        sections = [study_section(result, job), *appendix]
    elif result.attrs["kind"] == "scenarios":
        sections = [scenario_section(result), *appendix]
    else:
        prices = price_section(result, job)
        risk = risk_section(result) if job.instruments else None
        on_paths = _paths_of_first_run(store, job, None if job.sweep else risk, where, progress)
        sections = [prices, *([risk] if risk else []), *on_paths, *appendix]
        origins = dict.fromkeys(prices.warnings, f"{prices.title}: ")  # The book's come first.
    origins |= dict.fromkeys(result.attrs["diagnostics"]["warnings"], "")
    for section in sections:
        for text in section.warnings:
            origins.setdefault(text, f"{section.title}: ")
    warnings = [origin + text for text, origin in origins.items()]
    title = f"Lifted Heston {result.attrs['kind']} report"
    sections.insert(0, job_section(result, job))
    return render_page(title, sections, str(store.location), warnings), warnings


def _paths_of_first_run(
    store: Store, job: Job, risk: HtmlSection | None, where: ClusterSpec, progress: Progress | None
) -> list[HtmlSection]:
    """Return the sections on the paths of a run, or of the first scenario of a sweep."""
    first = stored_runs(store, store.attrs())[0]
    sections = path_sections(PathSource.stored(first, where, progress), first.plan, risk)
    if job.sweep and first.chunks.layout.quantities:
        label = scenario_labels(job)[0]
        for section in sections:
            own = [text for text in section.warnings if text not in first.attrs["path_warnings"]]
            section.warnings = [f"with {label}: {text}" for text in own]
            section.text.insert(
                0,
                f"This is the first scenario only, with {label}. For another, report on its own "
                f"store, beside {first.store.location}.",
            )
    return sections


def _separate_study(store: Store, job: Job) -> HtmlSection:
    """Return the section on a study in another store, and warn if it is of another model."""
    attrs = store.attrs()
    if attrs["kind"] != "convergence":
        raise InputError(
            f"{store.location} holds a {attrs['kind']} result. Name a store that "
            "`lhdist converge --out` wrote."
        )
    study_job = stored_job(store, attrs)
    section = study_section(open_result(store), study_job)
    section.text.append(f"The study is in {store.location}.")
    if any(study_job.resolved()[name] != job.resolved()[name] for name in ("model", "market")):
        section.warnings.insert(0, "the study is of another model or market than this result.")
    return section
