import numpy as np
import pytest

from lhdist.analytic.surface import SurfacePricer
from lhdist.analytic.vix_surface import VixPricer
from lhdist.calibration.kernels import KERNELS, Search
from lhdist.calibration.objective import Objective, Target


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_jacobian_is_the_slope_of_the_residuals(kernel):
    expiry, ones = np.array([0.1, 0.1, 0.5, 0.5]), np.ones(4)
    surface = SurfacePricer(expiry, np.array([-0.1, 0.03, -0.2, 0.1]), 0.2 * expiry**0.5, 0)
    vix = VixPricer(expiry, np.array([0.0, 0.15, 0.25, 0.0]), 1 / 12, 0.04, 0)
    search = Search(kernel, {}, ["mean_reversion"], None)
    targets = [Target(pricer, 0.2 * ones, ones) for pricer in (surface, vix)]
    objective = Objective(search, np.array([0.05, 0.3]), targets)
    point = objective.point(search.start + 0.1, np.array([0.03, 0.05]))
    step = 1e-5 * point * np.random.default_rng(1).uniform(-1, 1, point.size)
    change = (objective(point + step)[0] - objective(point - step)[0]) / 2
    np.testing.assert_allclose(objective(point)[1] @ step, change, rtol=1e-3, atol=1e-11)
