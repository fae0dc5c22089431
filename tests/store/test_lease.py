import json
from pathlib import Path

import pytest

from lhdist import InputError, RunError
from lhdist.store import lease
from lhdist.store.location import Location


@pytest.fixture
def location(tmp_path):
    return Location.parse(tmp_path / "run.zarr")


def move_to_another_machine(location, number):
    name = f"{lease.FOLDER}/{number}"
    owner = json.loads(location.read(name)) | {"machine": "elsewhere", "host": "node7"}
    location.write(name, json.dumps(owner).encode())


def test_a_beating_claim_from_another_machine_is_respected(location):
    with lease.exclusive(location) as held:
        move_to_another_machine(location, held.number)
        with pytest.raises(InputError, match=r"being written.*node7"), lease.exclusive(location):
            pass
        held.check()
    assert not Path(location.url).exists()


def test_a_silent_claim_is_taken_over_and_its_workers_may_no_longer_write(location, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 0.3)
    abandoned = lease._claim(location)
    move_to_another_machine(location, abandoned.number)
    with lease.exclusive(location) as held:
        held.check()
        with pytest.raises(RunError, match="taken it over"):
            abandoned.check()


@pytest.mark.parametrize("url", ["s3://key:hun/ter2@bucket/run", "s3://bucket/run?token=hunter2"])
def test_credentials_in_a_url_are_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="environment") as caught:
        Location.parse(url)
    assert "ter2" not in str(caught.value)
