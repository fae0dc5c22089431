import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

QUICK_PACKAGES = ("analytic", "schemes", "model", "job")


def pytest_collection_modifyitems(items):
    """Quick files come last, so that parallel runners finish together."""
    items.sort(key=lambda item: item.path.parent.name in QUICK_PACKAGES)
    gc.freeze()  # or every collection walks all that has been imported


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback, shared by the tests that leave them unharmed."""
    from lhdist.runtime.connect import ClusterSpec, connect

    with connect(ClusterSpec(workers=2)) as shared:
        yield shared
