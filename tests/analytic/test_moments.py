import numpy as np
import pytest

from lhdist.analytic import moments
from tests.reference import EXACT, build_model


@pytest.mark.parametrize("name", EXACT)
def test_integrated_variance(name):
    model = build_model(**EXACT[name]["model"])
    for case in EXACT[name]["integrated_variance"]:
        mean = moments.integrated_variance_mean(model, case["expiry"])
        variance = moments.integrated_variance_variance(model, case["expiry"])
        assert [mean, variance] == pytest.approx([case["mean"], case["variance"]], rel=1e-8)


def test_heston_vix_squared_variance():
    v0, theta, speed, nu, time, window = 0.09, 0.04, 2.0, 0.7, 0.8, 0.25
    model = build_model(v0=v0, theta=theta, mean_reversion=speed, vol_of_vol=nu, rho=0.0)
    left = np.exp(-speed * time)
    of_variance = nu**2 / speed * (1 - left) * (v0 * left + theta * (1 - left) / 2)
    loading = -np.expm1(-speed * window) / (speed * window)
    found = moments.vix_squared_variance(model, time, window)
    assert found == pytest.approx(loading**2 * of_variance, rel=1e-12)


@pytest.mark.parametrize(
    ("power", "rho", "nu"),
    [(2, 0.7, 1.0), (2, 0.0, 1.0), (2, 1.0, 3.0), (1.1, 0.9, 2.0), (-1, -0.7, 1.0), (8, -0.5, 1.0)],
)
def test_heston_moments_explode_when_the_riccati_equation_does(power, rho, nu):
    model = build_model(v0=0.04, theta=0.04, mean_reversion=0.5, vol_of_vol=nu, rho=rho)
    slope = rho * nu * power - 0.5
    root = np.sqrt(complex(slope**2 - nu**2 * power * (power - 1)))
    explosion = (2 * (np.log(slope + root) - np.log(abs(slope**2 - root**2)) / 2) / root).real
    assert moments.spot_moment_is_finite(model, power, 0.9 * explosion)
    for multiple in (1.01, 1.5, 3, 30):
        assert not moments.spot_moment_is_finite(model, power, multiple * explosion)


@pytest.mark.parametrize(
    ("power", "change"),
    [(2, {"rho": -0.71}), (1, {}), (0.5, {}), (9, {"vol_of_vol": 0.0}), (9, {"v0": 0.0})],
)
def test_moments_that_never_explode(power, change):
    model = build_model(**EXACT["set3"]["model"] | {"vol_of_vol": 3.0} | change)
    assert moments.spot_moment_is_finite(model, power, 30.0)
