import logging
import uuid

import boto3
import fsspec
import pytest
from distributed import Client
from moto.s3.models import s3_backends
from moto.server import ThreadedMotoServer


@pytest.fixture
def s3(client, monkeypatch, caplog):
    """A bucket on loopback. The shared `client` starts first, and so has no credentials."""
    caplog.set_level(logging.ERROR, "werkzeug")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://{}:{}".format(*server.get_host_and_port()))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret-that-must-not-leak")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    bucket = boto3.resource("s3").Bucket("prices")
    bucket.create()
    yield bucket
    fsspec.get_filesystem_class("s3").clear_instance_cache()
    server.stop()
    s3_backends.reset()  # the buckets outlive the server


@pytest.fixture(scope="module")
def here():
    """A worker in this process, which sees fsspec's memory file system and a test's patches."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    alone = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "set_as_default": False}
    with Client(**loopback, **alone) as client:
        yield client


@pytest.fixture
def memory():
    """The URL of a folder in memory, which takes the same code as any remote store."""
    url = f"memory://{uuid.uuid4().hex}"
    yield url
    files = fsspec.filesystem("memory")
    for file in files.find(url):
        files.rm_file(file)
