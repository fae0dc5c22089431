from tests.analysis.conftest import coarse_store, fine_store  # noqa: F401
