"""The records of two jobs never mix, whatever is left in a store."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem

import lhdist
from lhdist.store import lease
from lhdist.store.location import Location
from lhdist.store.records import FOLDER
from lhdist.store.store import INCOMPLETE, Store
from tests.support import make_job, snapshot

SIZES = {"paths": 2 * 8192, "chunk_paths": 8192, "step": "1/4", "store": {"keep_paths": False}}
JOB_A, JOB_B = make_job(**SIZES), make_job(market={"spot": 105}, **SIZES)
LONGER = {"simulation.paths": 3 * 8192}
SECOND = f"{FOLDER}/8192-16384.npz"


def interrupt(done, total):
    if done:
        raise KeyboardInterrupt


def strip_id(path):
    """Rewrite a record as releases without identifiers wrote it."""
    with np.load(path) as record:
        members = {name: record[name] for name in record if name != "store_id"}
    np.savez(path, **members)


@pytest.mark.parametrize("early_release", [False, True])
def test_a_record_that_outlives_its_job_is_computed_again(tmp_path, here, early_release):
    lhdist.run(JOB_A, tmp_path, client=here)
    if early_release:
        strip_id(tmp_path / SECOND)
    survivor = (tmp_path / SECOND).read_bytes()
    store = Store(Location.parse(tmp_path))
    store.publish({}, INCOMPLETE)  # so that it is overwritten in place
    with pytest.raises(KeyboardInterrupt):
        lhdist.run(JOB_B, tmp_path, overwrite=True, progress=interrupt, client=here)
    here.submit(int).result()  # the worker has finished the chunk that it was at
    (tmp_path / SECOND).write_bytes(survivor)

    with pytest.raises(lhdist.RunError, match=r"chunk 1 .* another job's"):
        lhdist.open(tmp_path, partial=True)
    resumed = lhdist.run(JOB_B, tmp_path, client=here)
    assert resumed.attrs["diagnostics"]["chunks_computed"] == 1
    xr.testing.assert_equal(resumed, lhdist.run(JOB_B, client=here))

    (tmp_path / SECOND).write_bytes(survivor)
    assert lhdist.verify(tmp_path, client=here)["state"].values.tolist() == ["sound", "corrupt"]


def test_records_survive_a_move_and_an_extension(tmp_path, here):
    lhdist.run(JOB_A, tmp_path / "a", client=here)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    more = LONGER | {"simulation.target_stderr": 1e-9, "simulation.chunk_paths": 16_384}
    with pytest.warns(lhdist.AccuracyWarning, match="target"):
        longer = lhdist.run(JOB_A, moved, overrides=more, client=here)
    assert longer.attrs["diagnostics"]["chunks_computed"] == 1


@pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")
def test_an_unfinished_store_without_an_id_keeps_its_records_and_ties_new_ones(tmp_path, here):
    """The archive's attributes are those of a release, but for the status."""
    stores = tmp_path / "a", tmp_path / "b"
    for store in stores:
        shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), store)
        root = store / "zarr.json"
        root.write_text(root.read_text().replace('"complete"', '"incomplete"'))
    (record,) = snapshot(stores[0] / FOLDER)
    (stores[1] / FOLDER / record).unlink()
    job = Store(Location.parse(stores[0])).attrs()["job"]
    resumed = [lhdist.run(job, store, client=here) for store in stores]
    assert [each.attrs["diagnostics"]["chunks_computed"] for each in resumed] == [0, 1]
    assert lhdist.verify(stores[0], client=here).attrs["sound"]
    shutil.copy(stores[1] / FOLDER / record, stores[0] / FOLDER)
    assert not lhdist.verify(stores[0], client=here).attrs["sound"]


def test_a_repair_spares_a_store_that_was_overwritten_meanwhile(tmp_path, here):
    def overwrite(done, total):
        if done == total:
            shutil.rmtree(tmp_path / "a")
            shutil.copytree(tmp_path / "b", tmp_path / "a")

    lhdist.run(JOB_A, tmp_path / "a", client=here)
    expected = lhdist.run(JOB_B, tmp_path / "b", client=here)
    (tmp_path / "a" / SECOND).unlink()
    with pytest.raises(lhdist.InputError, match="another run wrote"):
        lhdist.verify(tmp_path / "a", repair=True, progress=overwrite, client=here)
    xr.testing.assert_equal(lhdist.open(tmp_path / "a"), expected)


@pytest.fixture
def undeletable(memory, monkeypatch):
    """A store's URL, where deleting does nothing and reports nothing, as when S3 denies it."""
    monkeypatch.setattr(MemoryFileSystem, "rm", lambda *args, **kwargs: None)
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 0.1)
    return memory


def test_without_deletion_a_store_is_made_and_resumed_but_never_changed(undeletable, here):
    with pytest.raises(KeyboardInterrupt):
        lhdist.run(JOB_A, undeletable, progress=interrupt, client=here)
    lhdist.run(JOB_A, undeletable, client=here)
    with pytest.raises(lhdist.InputError, match="can't be deleted"):
        lhdist.run(JOB_B, undeletable, overwrite=True, client=here)
    with pytest.raises(lhdist.InputError, match="can't be deleted"):
        lhdist.run(JOB_A, undeletable, overrides=LONGER, client=here)
    xr.testing.assert_equal(lhdist.open(undeletable), lhdist.run(JOB_A, client=here))


def test_a_claim_that_cannot_be_deleted_still_ends(undeletable):
    location = Location.parse(undeletable)
    abandoned = lease._claim(location)
    with lease.exclusive(location) as held:
        assert not abandoned.is_held()
    assert not held.is_held()
