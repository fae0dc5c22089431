import json
import os
from pathlib import Path

import psutil
import pytest

from lhdist import InputError, RunError
from lhdist.store import lease
from lhdist.store.location import Location


@pytest.fixture
def location(tmp_path):
    return Location.parse(tmp_path / "run.zarr")


@pytest.fixture(autouse=True)
def quick_heartbeat(monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)


def change_owner(location, number, **changes):
    name = f"{lease.FOLDER}/{number}"
    location.write(name, json.dumps(json.loads(location.read(name)) | changes).encode())


def move_to_another_machine(location, number):
    change_owner(location, number, machine="elsewhere", host="node7")


def give_to_another_process(location, number, clock_step=0):
    """The claim as a live process here would have written it, before the clock stepped."""
    started = psutil.Process(os.getppid()).create_time() - clock_step
    change_owner(location, number, pid=os.getppid(), started=started)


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


@pytest.mark.parametrize("clock_step", [2.5, -3600])
def test_a_step_of_the_clock_frees_no_live_claim(location, clock_step):
    with lease.exclusive(location) as held:
        give_to_another_process(location, held.number, clock_step)
        with pytest.raises(InputError, match="being written"), lease.exclusive(location):
            pass
        held.check()


def test_a_process_that_is_hidden_from_this_user_keeps_its_claim(location, monkeypatch):
    def hidden(process):
        raise psutil.NoSuchProcess(process.pid)

    with lease.exclusive(location) as held:
        give_to_another_process(location, held.number)
        monkeypatch.setattr(psutil.Process, "status", hidden)
        with pytest.raises(InputError, match="being written"), lease.exclusive(location):
            pass


def test_a_suspended_process_keeps_its_claim_until_its_number_is_reused(location, monkeypatch):
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 0.1)
    silent = lease._claim(location)
    give_to_another_process(location, silent.number)
    with pytest.raises(InputError, match="being written"), lease.exclusive(location):
        pass
    change_owner(location, silent.number, started=0)
    with lease.exclusive(location):
        assert not silent.is_held()
