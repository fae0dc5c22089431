"""A `ClusterSpec` refuses bad input at once, and reads a good cluster file as it is meant."""

import re
import sys

import pytest

from lhdist.errors import InputError
from lhdist.runtime.connect import ClusterSpec
from tests.runtime.processes import make_certificates, tls_table


def read(folder, text, encoding="utf-8"):
    file = folder / "cluster.toml"
    file.write_bytes(text.encode(encoding))
    return ClusterSpec(cluster=file).config


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"workers": 2, "scheduler": "127.0.0.1:8786"}, "workers and scheduler"),
        ({"workers": -1}, "whole number from 0"),
        ({"workers": 1.5}, "whole number"),
        ({"workers": True}, "whole number"),
        ({"workers": 50_000}, "too many processes"),
        ({"scheduler": ""}, "neither an address"),
        ({"scheduler": "localhost"}, "neither an address"),
        ({"scheduler": "http://127.0.0.1:8787"}, "neither an address"),
        ({"scheduler": "127.0.0.1:99999"}, "neither an address"),
        ({"scheduler": "missing.json"}, "nor a file"),
        ({"scheduler": __file__}, "not a Dask scheduler file"),
        ({"cluster": "missing.toml"}, "no file"),
        ({"cluster": object()}, "client=Client"),
        ({"client": "127.0.0.1:8786"}, "must be a distributed.Client"),
    ],
)
def test_bad_options_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        ClusterSpec(**given)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "type is missing"),
        ("type = slurm", "not valid TOML"),
        ("tpye = 'local'", "did you mean type?"),
        ("type = 'slrum'", "did you mean slurm?"),
        ("type = 'local'\nworker = 2", "did you mean workers?"),
        ("type = 'local'\nwait = 'soon'", "wait must be a duration"),
        ("type = 'local'\nwait = -1", "wait must be a duration"),
        ("type = 'local'\ntls = true", "tls must be a table"),
        ("type = 'local'\n[tls]\ncafile = 'a'", "did you mean ca_file?"),
        ("type = 'local'\n[tls]\ncert = 'a'", "needs ca_file and cert"),
        ("type = 'local'\n[tls]\nca_file = 'a'\ncert = 'b'", "not a readable file"),
        ("type = 'local'\n[tls]\nca_file = 'cluster.toml'\ncert = 'cluster.toml'", "not a PEM"),
        ("type = 'local'\n[options]\nmemory_limt = 1", "did you mean memory_limit?"),
        ("type = 'local'\n[options]\nsecurity = 'false'", "security must be true or false"),
        ("type = 'scheduler'", "address is missing"),
        ("type = 'scheduler'\naddress = 8786", "an address or a file name"),
        ("type = 'slurm'", "give either workers"),
        ("type = 'slurm'\nworkers = 2\nmax_workers = 4", "give either workers"),
        ("type = 'slurm'\nmin_workers = 5\nmax_workers = 4", "more than max_workers"),
        ("type = 'slurm'\nworkers = 2\n[options]\nwall_time = '1'", "did you mean walltime?"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"cluster\.toml: .*{re.escape(message)}"):
        read(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    config = read(tmp_path, "type = 'PBS'\r\nmax_workers = 8\r\nwait = '2m'\r\n", encoding)
    assert (config.type, config.min_workers, config.workers, config.wait) == ("pbs", 0, 8, 120)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(InputError, match="extra jobqueue, or run `pip install dask-jobqueue"):
        read(tmp_path, "type = 'slurm'\nworkers = 1")


def test_certificates_are_never_left_unused(tmp_path):
    tls = tls_table(make_certificates(tmp_path / "tls"))
    config = read(tmp_path, f"type = 'scheduler'\naddress = '127.0.0.1:1'\n{tls}")
    assert config.address == "tls://127.0.0.1:1"
    with pytest.raises(InputError, match="is not encrypted"):
        read(tmp_path, f"type = 'scheduler'\naddress = 'tcp://127.0.0.1:1'\n{tls}")
    with pytest.raises(InputError, match="security = false turns TLS off"):
        read(tmp_path, f"type = 'local'\n{tls}[options]\nsecurity = false")
    config = read(tmp_path, f"type = 'local'\n{tls}[options]\nsecurity = true")
    assert config.security().tls_ca_file == str(tmp_path / "tls/ca.pem")
