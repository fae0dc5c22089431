import numpy as np
import pytest

import lhdist
from lhdist.instruments.registry import PAYOFFS
from tests.analysis.stores import BOOK, copy_of, quantity, rough_job

pytestmark = pytest.mark.filterwarnings("ignore::lhdist.AccuracyWarning")

TERMS = {
    "vix_future": {},
    "vix": {"strike": 14},
    "asian": {"strike": 100, "fixings": 2},
    "barrier": {"strike": 100, "barrier": 90, "direction": "down", "knock": "out", "monitoring": 2},
    "forward_start": {"strike": 1.0, "start": 0.25},
    "variance": {"strike": 0.02},
    "volatility": {"strike": 0.1},
    "autocallable": {"strike": 100, "fixings": 2, "autocall_barrier": 102, "barrier": 90},
    "stock": {},
    "cliquet": {"fixings": 2, "local_cap": 0.03},
}


def instrument(kind):
    terms = next((TERMS[name] for name in TERMS if kind.startswith(name)), {"strike": 100})
    return {"type": kind, "expiry": 0.5, **terms}


@pytest.mark.parametrize("reduce", [True, False])
def test_every_type_gets_the_price_that_it_gets_in_a_run(client, coarse_store, reduce):
    book = [instrument(kind) for kind in PAYOFFS]
    run = lhdist.run(rough_job(book, variance_reduction=reduce), client=client)
    again = lhdist.price(coarse_store, book, variance_reduction=reduce, client=client)
    assert ((run["stderr"] > 0) != run["type"].isin(["stock", "forward", "future"])).all()
    for name in ("price", "stderr", "implied_vol", "total", "total_stderr"):
        np.testing.assert_allclose(again[name], run[name], rtol=1e-12)


def test_a_plain_price_is_the_discounted_mean_of_the_stored_paths(client, coarse_store):
    book = [{"type": "call", "expiry": 0.25, "strike": 101}]
    found = lhdist.price(coarse_store, book, variance_reduction=False, client=client)
    flows = np.exp(-0.03 * 0.25) * np.maximum(quantity(coarse_store, "spot", 0.25) - 101, 0)
    assert found["price"].item() == pytest.approx(flows.mean())
    assert found["stderr"].item() == pytest.approx(flows.std(ddof=1) / np.sqrt(flows.size))


def test_the_warnings_about_the_paths_are_repeated(client, coarse_store):
    with pytest.warns(lhdist.AccuracyWarning, match="VIX² was negative"):
        lhdist.price(coarse_store, BOOK, client=client)


def test_a_missing_date_lists_the_stored_ones(client, coarse_store):
    with pytest.raises(lhdist.InputError, match=r"at time 0\.3\. It has 0, 0\.25, 0\.5\."):
        lhdist.price(coarse_store, [{"type": "vix_future", "expiry": 0.3}], client=client)


def test_a_missing_quantity_lists_the_stored_ones(client, tmp_path):
    job = rough_job(paths=100, store={"quantities": ["spot", "variance"]})
    lhdist.run(job, tmp_path, client=client)
    with pytest.raises(lhdist.InputError, match=r"lacks vix: it has spot, variance\."):
        lhdist.price(tmp_path, BOOK[1:], client=client)
    with pytest.raises(lhdist.InputError, match="--no-variance-reduction"):
        lhdist.price(tmp_path, BOOK[:1], client=client)


@pytest.mark.parametrize("command", ["price", "vix", "report"])
def test_damaged_and_unfinished_stores_are_refused(client, coarse_store, tmp_path, command):
    store, page = copy_of(coarse_store, tmp_path), tmp_path / "page.html"
    arguments = {"price": [BOOK], "vix": [], "report": [page]}[command]
    vix_file = store / "paths" / "c.1.0.4"
    vix_file.write_bytes(vix_file.read_bytes()[::-1])
    with pytest.raises(lhdist.RunError, match=r"chunk 1 .* corrupt"):
        getattr(lhdist, command)(store, *arguments, client=client)
    vix_file.unlink()
    with pytest.raises(lhdist.InputError, match="unfinished"):
        getattr(lhdist, command)(store, *arguments, client=client)
    assert not page.exists()
