"""What older versions of the dependencies get wrong. `make test-lowest` checks the floors."""

import botocore.session
import pytest
from typer.testing import CliRunner

import lhdist
from lhdist.cli.main import app
from tests.runtime.processes import ROOT


def test_scipy_gives_every_exact_price_of_the_example_job():
    prices = lhdist.exact(ROOT / "jobs/rough.toml")["price"]
    assert prices.size == 12
    assert (prices > 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["exact"], "Missing argument"),
        (["info"], "Missing argument"),
        (["exact", "job.toml", "--bogus"], "No such option"),
        (["exact", "job.toml", "--format", "pdf"], "Invalid value"),
    ],
)
def test_typer_explains_a_usage_error(arguments, message):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 2
    assert message in result.output


def test_botocore_can_create_an_object_exclusively():
    """s3fs drops, in silence, any parameter that botocore does not know."""
    put = botocore.session.get_session().get_service_model("s3").operation_model("PutObject")
    assert "IfNoneMatch" in put.input_shape.members
