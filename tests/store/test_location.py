"""A store's name is literal or refused, and what its file system raises is explained."""

import shlex

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import lhdist
from lhdist.store.chunks import Chunks
from lhdist.store.layout import Layout
from lhdist.store.location import Location
from tests.support import make_job, snapshot

JOB = make_job(paths=9000, chunk_paths=8192, step="1/4", store={"quantities": ["spot"]})
AZURE = "box@account.dfs.core.windows.net"


def do_all_that_deletes(name, client):
    """Overwrite a store, stop it short of its paths, and repair it."""
    lhdist.run(JOB, name, overrides={"simulation.seed": 2}, client=client)
    early = {"simulation.paths": 6 * 8192, "simulation.target_stderr": 10}
    expected = lhdist.run(JOB, name, overrides=early, overwrite=True, client=client).load()
    assert expected.sizes["path"] == 4 * 8192
    assert len(Location.parse(name).names("paths")) == 4 + 1  # with its zarr.json
    Location.parse(name).write("paths/c.1.0.0", b"not a chunk")
    assert lhdist.verify(name, repair=True, client=client).attrs["repaired"]
    assert lhdist.open(name).equals(expected)


def test_a_folder_with_an_odd_name_leaves_its_neighbour_alone(tmp_path, here):
    lhdist.run(JOB, tmp_path / "v", client=here)
    before = snapshot(tmp_path / "v")
    do_all_that_deletes(tmp_path / "v::2", here)
    assert snapshot(tmp_path / "v") == before


def test_a_url_with_wildcards_leaves_its_neighbour_alone(memory, here):
    files = fsspec.filesystem("memory")
    lhdist.run(JOB, f"{memory}/run1", overrides={"simulation.paths": 6 * 8192}, client=here)
    before = files.cat(files.find(f"{memory}/run1"))
    do_all_that_deletes(f"{memory}/run[1]", here)
    assert files.cat(files.find(f"{memory}/run1")) == before


@pytest.mark.parametrize("name", ["v::2", "[v]", "*", "?", "v#2", "%76", "{v}", "v 2", "~no-user"])
@pytest.mark.parametrize("protocol", ["", "file://", "local://"])
def test_any_character_is_literal_in_a_folder(tmp_path, monkeypatch, protocol, name):
    monkeypatch.chdir(tmp_path)
    Location.parse("v").write("a/b", b"v")
    location = Location.parse(protocol + name)
    location.write("a/b", b"mine")
    assert (tmp_path / name / "a/b").read_bytes() == location.read("a/b") == b"mine"
    assert (location.names("a"), location.size()) == (["b"], 4)
    location.remove("a")
    assert list(snapshot(tmp_path)) == ["v/a/b"]


def test_removing_a_link_leaves_what_it_points_to(tmp_path):
    Location.parse(tmp_path).write("kept/a", b"a")
    (tmp_path / "link").symlink_to(tmp_path / "kept")
    Location.parse(tmp_path).remove("link")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "kept"]


def test_a_suggested_command_names_the_store_to_a_shell():
    chunks = Chunks(Location.parse("s3://bucket/my run[1]"), Layout(1, 1, (), (), 0, "float64"))
    command = str(chunks.damaged(0)).split("`")[1]
    assert shlex.split(command) == ["lhdist", "verify", "s3://bucket/my run[1]", "--repair"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("s3://bucket/v::2", "chain"),
        ("simplecache::s3://bucket/v", "chain"),
        ("s3://bucket//v", "two slashes"),
        ("s3://bucket/v\n", "control character"),
        ("s3://", "lacks"),
        ("://v", "lacks"),
        ("v\0", "null character"),
        ("abfs://box@account/v", r"CONTAINER@ACCOUNT\.dfs\.core"),  # adlfs would ignore `account`
        ("nonesuch://bucket/v", "fsspec package"),
    ],
)
def test_a_name_that_cannot_be_literal_is_refused(name, message):
    with pytest.raises(lhdist.InputError, match=message):
        Location.parse(name)


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hun/ter2@bucket/run",
        "s3://bucket/run?token=hunter2",
        "simplecache::s3://key:hunter2@bucket/run",
        "s3://hunter2@account.dfs.core.windows.net/run",
        f"abfs://hunter2:{AZURE}/run",
        f"abfs://{AZURE}/run?sig=hunter2",
    ],
)
def test_credentials_in_a_url_are_refused_and_not_repeated(url):
    with pytest.raises(lhdist.InputError, match="environment") as caught:
        Location.parse(url)
    assert "ter2" not in str(caught.value)


@pytest.mark.parametrize(
    "url", [f"abfs://{AZURE}/a", f"abfss://{AZURE}", "az://my-box@account1.blob.core.windows.net/a"]
)
def test_an_azure_container_is_no_credential(url, monkeypatch):
    monkeypatch.setattr(fsspec, "get_filesystem_class", lambda protocol: MemoryFileSystem)
    assert Location.parse(url).url == url


# Stand-ins for errors of libraries that the tests don't install. Neither is an OSError.
HttpError = type("HttpError", (Exception,), {"__module__": "gcsfs.retry"})
AzureError = type("AzureError", (Exception,), {"__module__": "azure.core.exceptions"})


def fail(monkeypatch, method, error, where="", times=1000):
    """Make a method of the memory file system raise, for the paths that hold `where`."""
    original, failures = getattr(MemoryFileSystem, method), [error] * times

    def failing(self, path, *args, **kwargs):
        if where in path and failures:
            raise failures.pop()
        return original(self, path, *args, **kwargs)

    monkeypatch.setattr(MemoryFileSystem, method, failing)
    return failures


@pytest.mark.parametrize("kind", [HttpError, AzureError, ValueError])
def test_a_clouds_error_is_explained_without_its_token(memory, monkeypatch, kind):
    fail(monkeypatch, "ls", kind("401 for '/run?sv=1&sig=hunter2'"))
    with pytest.raises(lhdist.InputError, match=r"can't be used: 401 for '/run'\. Check its"):
        lhdist.info(memory)


def test_an_empty_folder_that_a_server_still_lists_is_no_file(memory, monkeypatch):
    """For such a folder, s3fs's `find` gives the folder itself."""
    find, location = MemoryFileSystem.find, Location.parse(memory)

    def lingering(self, path, *args, detail=False, **kwargs):
        found = find(self, path, *args, detail=True, **kwargs) or {path: {"type": "directory"}}
        return found if detail else list(found)

    location.write("prices/a", b"a")
    monkeypatch.setattr(MemoryFileSystem, "find", lingering)
    assert location.occupied(["prices"]) == {"prices"}
    location.remove("prices")
    assert location.occupied(["prices"]) == set()


def test_an_outage_is_tried_again_and_never_taken_for_damage(memory, here, monkeypatch):
    failures = fail(monkeypatch, "pipe_file", HttpError("503"), "paths/c.", times=1)
    lhdist.run(JOB, memory, client=here)
    assert not failures
    fail(monkeypatch, "cat_file", HttpError("503"), "prices/price/c.")
    with pytest.raises(lhdist.InputError, match="can't be used: 503"):
        lhdist.verify(memory, repair=True, client=here)
    fail(monkeypatch, "ls", HttpError("429"), "records")
    with pytest.raises(lhdist.InputError, match="can't be used: 429"):
        lhdist.price(memory, JOB["instrument"], client=here)
