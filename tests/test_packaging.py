"""What the wheel and the source distribution hold."""

import shutil
import tarfile
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

from lhdist.version import __version__

ROOT = Path(__file__).parents[1]


@pytest.fixture
def project(tmp_path):
    copy = tmp_path / "project"
    for folder in ("lhdist", "jobs", "cluster"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    return copy


def build(builder, project):
    (archive,) = builder(str(project)).build(directory=str(project.parent), versions=["standard"])
    return archive


def files_in(folder):
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]


def test_the_wheel_holds_every_data_file_and_the_example_jobs(project):
    with zipfile.ZipFile(build(WheelBuilder, project)) as archive:
        names = set(archive.namelist())
    shared = f"lhdist-{__version__}.data/data/share/lhdist"
    assert {f"lhdist/{name}" for name in files_in(project / "lhdist")} <= names
    assert {f"{shared}/jobs/{name}" for name in files_in(project / "jobs")} <= names


def test_the_source_distribution_leaves_out_a_clusters_private_key(project):
    (project / "cluster/machines/tls").mkdir(exist_ok=True)
    (project / "cluster/machines/tls/member.key").write_text("secret")
    with tarfile.open(build(SdistBuilder, project)) as archive:
        names = {Path(name).name for name in archive.getnames()}
    assert "make-certificates.sh" in names
    assert "member.key" not in names
