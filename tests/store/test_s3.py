"""A job on a moto S3 server on loopback, with dummy credentials."""

import logging

import boto3
import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import lhdist
from lhdist.runtime.connect import ClusterSpec, connect
from tests.support import lhdist_cli, make_job, write_job

SECRET = "dummy-secret-that-must-not-leak"
URL = "s3://prices/runs/a.zarr"


@pytest.fixture
def s3(client, monkeypatch, caplog):
    """It asks for the shared `client` first, so that those workers have no credentials."""
    caplog.set_level(logging.ERROR, "werkzeug")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*server.get_host_and_port()))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    bucket = boto3.resource("s3").Bucket("prices")
    bucket.create()
    yield bucket
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    server.stop()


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
    assert not any(SECRET.encode() in entry.get()["Body"].read() for entry in s3.objects.all())
    assert SECRET not in first.stdout + first.stderr
    with pytest.raises(lhdist.InputError, match="bucket does not exist"):
        lhdist.run(job, "s3://no-such-bucket/a")
