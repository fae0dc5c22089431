"""What `lhdist info` tells of a store."""

import xarray as xr

from lhdist.engine.stored import open_result, stored_runs
from lhdist.errors import InputError
from lhdist.store.store import COMPLETE, INCOMPLETE, Store


def summarise(store: Store) -> xr.Dataset:
    """The prices so far, with the job, the progress and the sizes as attributes."""
    attrs = store.attrs()
    with store.location.explained(InputError):
        runs = stored_runs(store, attrs)
        progress = {
            "chunks_finished": sum(int(run.finished.sum()) for run in runs),
            "chunks": sum(run.finished.size for run in runs),
            "paths": sum(run.chunks.layout.paths for run in runs),
            "bytes": store.location.size(),
        }
    summary = xr.Dataset(attrs={key: attrs[key] for key in ("kind", "job", "versions")})
    if all(run.finished.any() for run in runs):
        summary = open_result(store, partial=True)
    if runs:
        summary = summary.drop_dims("path", errors="ignore")
        summary.attrs["layout"] = runs[0].attrs["layout"]
    status = COMPLETE if all(run.is_whole for run in runs) else INCOMPLETE
    return summary.assign_attrs(store=str(store.location), status=status, progress=progress)
