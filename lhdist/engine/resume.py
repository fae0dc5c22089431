"""How a store describes its run, and whether a job may resume or extend that run."""

import hashlib
import platform
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

from threadpoolctl import threadpool_limits

from lhdist.engine.accumulator import Accumulator
from lhdist.engine.plan import Plan, simulate_chunk
from lhdist.errors import InputError
from lhdist.instruments.custom import CustomPayoff
from lhdist.job.load import load_job
from lhdist.job.section import OnResume
from lhdist.job.settings import SECTIONS
from lhdist.job.simulation import TOLERANCES
from lhdist.job.spec import Job
from lhdist.job.stored_schedules import with_stored_schedules
from lhdist.schemes.simulator import BLOCK
from lhdist.store.chunks import Chunks
from lhdist.store.layout import Layout
from lhdist.store.location import Location
from lhdist.version import SAMPLING_VERSION, __version__

_RECORDED = ("seed", "scheme", "step", "refine")
OVERWRITE_ADVICE = "Name another store, or pass --overwrite to delete this one."


@cache  # Reading them takes a tenth of a small job's time.
def versions() -> dict[str, str]:
    """Return the versions of lhdist, Python and the libraries that can affect a result."""
    libraries = ("numpy", "scipy", "dask", "distributed", "xarray", "zarr")
    return {"lhdist": __version__, "python": platform.python_version()} | {
        name: version(name) for name in libraries
    }


def seeded(job: Job) -> Job:
    """Return the job with a seed. A new one has 48 bits, which any JSON reader holds exactly."""
    if job.simulation.seed is not None:
        return job
    return job.replace({"simulation.seed": secrets.randbits(48)})


def settled(
    job: Job, custom: Sequence[CustomPayoff] = (), stored: dict[str, Any] | None = None
) -> Job:
    """Return the job with its seed and its grid fixed.

    A job that continues a store takes from it the seed, scheme and steps that it doesn't name.
    """
    if stored is not None:
        job = with_stored_schedules(job, stored["job"])
        given, recorded = job.simulation.given(), stored["job"]["simulation"]
        unnamed = [key for key in _RECORDED if key in recorded and given.get(key) is None]
        job = job.replace({f"simulation.{key}": recorded[key] for key in unnamed})
        job = with_stored_choices(job, stored)
    return seeded(job).with_grid(job.grid(custom).to_steps())


def with_stored_choices(job: Job, stored: dict[str, Any]) -> Job:
    """Return the job with what a store records beside it: its grid, its tolerance and version."""
    job = job.with_grid(stored.get("grid"))
    return replace(job, tolerance_choice=stored.get("tolerance"), sampling_version=stored["recipe"])


def inherited_warnings(job: Job, continued: Job, location: Location) -> list[str]:
    """Return a warning if the store's scheme or step has taken the place of the default."""
    asked, used = job.simulation, continued.simulation
    taken = [
        f"simulation.{key} = " + (f'"{value}"' if isinstance(value, str) else f"{value:.6g}")
        for key in ("scheme", "step")
        if (value := getattr(used, key)) != getattr(asked, key)
    ]
    warning = (
        f"{location} was begun with {' and '.join(taken)}, which these prices keep. The defaults "
        "are usually more accurate: to use them, name another store or pass --overwrite."
    )
    return [warning] if taken else []


def may_change(*marks: OnResume) -> list[tuple[str, str]]:
    """Return the table and the name of each key that carries one of the marks."""
    return [
        (name, key)
        for name, section in SECTIONS.items()
        for mark in marks
        for key in section.keys_marked(mark)
    ]


def describe_run(job: Job, plan: Plan, custom: Sequence[CustomPayoff]) -> dict[str, Any]:
    return describe_job(job, "run") | {
        "custom_payoffs": _describe_custom(plan, custom),
        "grid": plan.grid.to_steps(),
        "block_paths": BLOCK,
        "layout": vars(plan.layout),
    }


def describe_job(job: Job, kind: str) -> dict[str, Any]:
    attrs = {
        "kind": kind,
        "job": job.resolved(),
        "recipe": job.sampling_version,
        "versions": dict(versions()),
    }
    return attrs | ({"tolerance": job.tolerance_choice} if job.tolerance_choice else {})


def with_stored_tolerance(job: Job, stored: dict[str, Any] | None) -> Job:
    """Return a job that names no tolerance with those of the store that it continues."""
    if job.simulation.has_tolerance or not stored or "tolerance" not in stored:
        return job
    recorded = stored["job"]["simulation"]
    return job.replace({f"simulation.{key}": recorded.get(key) for key in TOLERANCES})


def check_continues(job: Job, location: Location, stored: dict[str, Any]) -> None:
    """Raise InputError unless the job, apart from any custom payoffs, is the stored one."""
    wanted = describe_job(job, stored["kind"]) | {
        "custom_payoffs": stored.get("custom_payoffs", [])
    }
    check_same(location, stored, wanted)


def check_same(
    location: Location,
    stored: dict[str, Any],
    wanted: dict[str, Any],
    same_prices: Callable[[], bool] = lambda: False,
) -> None:
    """Raise InputError unless the wanted run continues the stored one.

    After an upgrade, rounding may change the hash of a custom payoff. If nothing else differs,
    `same_prices` is then asked whether a stored chunk is reproduced.
    """
    kinds = {stored["kind"], wanted["kind"]}
    if "convergence" in kinds or ("scenarios" in kinds and len(kinds) > 1):
        raise InputError(f"{location} already holds a {stored['kind']} result. {OVERWRITE_ADVICE}")
    if stored["job"] != wanted["job"]:  # Keys newer than the store take their defaults.
        stored = stored | {"job": load_job(stored["job"]).resolved()}
    before, now = _flatten(stored), _flatten(wanted)
    free = {f"{name}.{key}" for name, key in may_change(*OnResume)}
    keys = [key for key in before | now if key not in free]
    different = [key for key in keys if before.get(key) != now.get(key)]
    only_digests = all(key.endswith(".function") for key in different)
    if different and not (
        only_digests and stored["versions"] != wanted["versions"] and same_prices()
    ):
        lines = [
            f"  {key}: {_brief(before, key)} there, {_brief(now, key)} here" for key in different
        ]
        more = [f"  and {len(lines) - 10:,} more"] * (len(lines) > 10)
        heading = f"{location} holds a different job:"
        raise InputError("\n".join([heading, *lines[:10], *more, OVERWRITE_ADVICE]))
    check_recipe(location, stored)


def check_recipe(location: Location, stored: dict[str, Any]) -> None:
    """Raise InputError if the store's chunks are of a `SAMPLING_VERSION` that isn't known."""
    if stored["recipe"] not in range(1, SAMPLING_VERSION + 1):
        release = stored["versions"]["lhdist"]
        raise InputError(
            f"{location} comes from lhdist {release}, whose chunks can't be mixed with this "
            f"release's. It still opens. To add to it, use lhdist {release}."
        )


def gives_stored_prices(plan: Plan, location: Location, layout: dict[str, Any]) -> bool:
    """Return whether a stored chunk's prices are reproduced, up to rounding on a path or two."""
    chunks = Chunks(location, Layout.from_json(layout))
    plan = replace(plan, layout=chunks.layout)
    for chunk in range(chunks.layout.chunks):
        if stored := chunks.record(chunk):
            before, now = Accumulator(plan), Accumulator(plan)
            before.add(chunk, stored)
            now.add(chunk, simulate_chunk(plan, chunk)[1])
            old, new = before.estimates()["price"], now.estimates()["price"]
            allowed = 1e-6 * abs(old.value) + 10 * old.stderr / max(before.paths, BLOCK) ** 0.5
            return bool((abs(new.value - old.value) <= allowed).all())
    return True


def _flatten(attrs: dict[str, Any]) -> dict[str, Any]:
    tables = dict(attrs["job"])
    lists = {"instrument": tables.pop("instrument"), "payoff": attrs.get("custom_payoffs", [])}
    for name, rows in lists.items():
        tables |= {f"{name}[{number}]": row for number, row in enumerate(rows, start=1)}
    flat = {
        f"{name}.{key}": value for name, table in tables.items() for key, value in table.items()
    }
    return flat | {"the order of [sweep]": list(tables["sweep"]) or None}


def _brief(flat: dict[str, Any], key: str) -> str:
    text = "nothing" if flat.get(key) is None else repr(flat[key])
    return text if len(text) <= 60 else f"{text[:57]}..."


@threadpool_limits.wrap(limits=1)
def _describe_custom(plan: Plan, custom: Sequence[CustomPayoff]) -> list[dict[str, Any]]:
    """Identify each custom payoff by a hash of its cash flows on block 0.

    This also reveals its errors before the cluster starts.
    """
    if not custom:
        return []
    paths = plan.simulate(0)[1][0]
    return [
        {
            "id": payoff.id,
            "times": list(payoff.times),
            "quantity": float(payoff.quantity),
            "function": hashlib.sha256(payoff.cash(paths).tobytes()).hexdigest()[:16],
        }
        for payoff in custom
    ]
