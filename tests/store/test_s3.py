"""A job on a moto S3 server on loopback, with dummy credentials."""

import json
import os

import pytest
import xarray as xr

import lhdist
from lhdist.runtime.connect import ClusterSpec, connect
from lhdist.store.location import Location
from lhdist.store.store import Store
from tests.support import lhdist_cli, make_job, write_job

URL = "s3://prices/runs/a.zarr"


def test_a_job_runs_extends_and_is_repaired_on_s3(s3, tmp_path, client):
    job = write_job(tmp_path / "job.toml", make_job(paths=20_000, chunk_paths=8192))
    first, more = lhdist_cli("run", job, "--out", URL, "--workers", 1), {"simulation.paths": 26_000}
    with connect(ClusterSpec(workers=1)) as trusted:
        longer = lhdist.run(job, URL, overrides=more, client=trusted)
        assert longer.attrs["diagnostics"]["chunks_computed"] == 2
        s3.put_object(Key="runs/a.zarr/paths/c.1.0.2", Body=b"not a chunk")
        found = lhdist.verify(URL, repair=True, client=trusted)
    assert found["state"].to_numpy().tolist() == ["sound", "corrupt", "sound", "sound"]

    expected = lhdist.run(job, overrides=more, client=client)
    xr.testing.assert_equal(lhdist.open(URL), expected)
    xr.testing.assert_equal(xr.open_zarr(URL)["paths"], expected["paths"])
    secret = os.environ["AWS_SECRET_ACCESS_KEY"]
    assert not any(secret.encode() in entry.get()["Body"].read() for entry in s3.objects.all())
    assert secret not in first.stdout + first.stderr
    with pytest.raises(lhdist.InputError, match="bucket does not exist"):
        lhdist.run(job, "s3://no-such-bucket/a")


@pytest.mark.parametrize("name", ["run[1]", "run*"])
def test_a_removal_takes_its_name_literally(s3, name):
    others = {"run1/prices/a", f"{name}/prices-old/a"}
    for key in [*others, f"{name}/prices/a", f"{name}/prices/b/c"]:
        s3.put_object(Key=key, Body=b"four")
    location = Location.parse(f"s3://prices/{name}")
    assert location.size() == 12
    location.remove("prices")
    assert {entry.key for entry in s3.objects.all()} == others


def test_a_refusal_to_delete_is_noticed_before_a_store_is_overwritten(s3):
    store = Store(Location.parse(URL))
    store.begin({"versions": {"lhdist": "any"}, "job": "A"}, ["prices"])
    store.location.write("prices/a", b"A's prices")
    denial = {"Effect": "Deny", "Principal": "*", "Action": "s3:DeleteObject", "Resource": "*"}
    s3.Policy().put(Policy=json.dumps({"Version": "2012-10-17", "Statement": [denial]}))
    with pytest.raises(PermissionError, match="prices/a could not be deleted"):
        store.location.remove("prices")
    with pytest.raises(lhdist.InputError, match="s3:DeleteObject"):
        store.begin({"versions": {"lhdist": "any"}, "job": "B"}, ["prices"])
    assert store.peek()["job"] == "A"
