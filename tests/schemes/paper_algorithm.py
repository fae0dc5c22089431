"""Algorithm 1 of Zaugg and Grzelak, in their coordinates. It shares no code with lhdist."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import gamma


def takes_larger_root(normal, uniform, r):
    """True with probability 1 / (1 + r), as the inverse Gaussian's two-root method asks."""
    return (normal > 0) & (uniform >= (r - 1) / (r + 1))


class PaperAlgorithm:
    def lowest_x(self, alpha, slope):
        """The value of X down to which V must stay non-negative, given the slope for X = 0."""
        return 0 * alpha

    def __init__(self, v0, theta, mean_reversion, vol_of_vol, rho, hurst, factors, ratio=None):
        r, n, a = ratio or 1 + 10 * factors**-0.9, np.arange(1, factors + 1), 0.5 - hurst
        self.omega = (r**a - 1) * r ** (a * (n - 1 - factors / 2)) / (gamma(1 - a) * gamma(1 + a))
        self.x = a / (1 + a) * (r ** (1 + a) - 1) / (r**a - 1) * r ** (n - 1 - factors / 2)
        self.v0, self.theta, self.lam, self.nu, self.rho = (
            v0,
            theta,
            mean_reversion,
            vol_of_vol,
            rho,
        )
        self.A = -self.lam * np.outer(np.ones(factors), self.omega) - np.diag(self.x)

    def g0(self, t):
        return self.v0 - self.lam * self.theta * self.omega @ (np.expm1(-self.x * t) / self.x)

    def moments(self, s, t):
        """E[X^n], E[X^n Z] and G0 from s to t, as matrices that act on (U, 1)."""
        n = self.x.size
        constant = np.eye(n + 1)[n]

        def slopes(u, flat):
            mu, kappa, g0_area = np.split(flat.reshape(2 * n + 1, n + 1), [n, 2 * n])
            mean_x = self.omega @ mu + g0_area[0]
            d_mu = np.eye(n, n + 1) + self.A @ mu - self.lam * g0_area
            return np.vstack(
                [d_mu, self.A @ kappa + self.nu * mean_x, self.g0(u) * constant]
            ).ravel()

        start = np.zeros((2 * n + 1) * (n + 1))
        end = solve_ivp(slopes, (s, t), start, "DOP853", rtol=1e-13, atol=1e-18).y[:, -1]
        return np.split(end.reshape(2 * n + 1, n + 1), [n, 2 * n])

    def step(self, s, t, u, normal, uniform):
        with_one = np.vstack([u, np.ones(u.shape[1])])
        mu, kappa, (g0_area,) = (matrix @ with_one for matrix in self.moments(s, t))
        alpha, covariance = self.omega @ mu + g0_area, self.omega @ kappa
        beta = covariance / alpha

        def integrated_states(x):
            return mu + kappa / covariance * (x - alpha)

        def slope_for(x):
            """The least slope at which V isn't negative when X takes the value x."""
            c = self.omega @ (u - self.x[:, None] * integrated_states(x) - self.lam * x)
            push = self.nu * (alpha - x) * self.omega.sum()
            return push / (c + self.g0(t))

        lowest = self.lowest_x(alpha, slope_for(0 * alpha))
        beta = np.where(lowest < alpha, np.maximum(beta, slope_for(lowest)), beta)
        w = normal**2 * beta**2 / (2 * alpha)
        r = 1 + w + np.sqrt(w * (w + 2))
        x = np.where(takes_larger_root(normal, uniform, r), alpha * r, alpha / r)
        z = (x - alpha) / beta
        return u - self.x[:, None] * integrated_states(x) - self.lam * x + self.nu * z, x, z

    def paths(self, times, rng, size, window):
        """Each quantity at the times after the first, as [time, ..., path]."""
        draws = [(rng.standard_normal(size), rng.random(size)) for _ in times[1:]]
        u, total_x, total_z, growth, rows = np.zeros((self.x.size, size)), 0, 0, 1, []
        for s, t, (normal, uniform) in zip(times[:-1], times[1:], draws, strict=True):
            u, x, z = self.step(s, t, u, normal, uniform)
            own = np.sqrt((1 - self.rho**2) * x) * rng.standard_normal(size)
            growth, total_x, total_z = (
                growth * np.exp(self.rho * z - x / 2 + own),
                total_x + x,
                total_z + z,
            )
            mu, _, (g0_area,) = self.moments(t, t + window)
            ahead = (self.omega @ mu + g0_area) @ np.vstack([u, np.ones(size)])
            vix = 100 * np.sqrt(np.maximum(ahead, 0) / window)
            rows.append((growth, self.omega @ u + self.g0(t), total_x, total_z, vix, u))
        names = ["growth", "variance", "integrated_variance", "driver", "vix", "factors"]
        return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


class RelaxedAlgorithm(PaperAlgorithm):
    def lowest_x(self, alpha, slope):
        return alpha**2 / (2 * slope) ** 2
