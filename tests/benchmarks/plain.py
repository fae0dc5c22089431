"""C-LP as one would first vectorise it: dense products on whole arrays, and Generator.wald."""

import numpy as np
from scipy.linalg import expm

from tests.schemes.paper_algorithm import PaperAlgorithm


class PlainClp(PaperAlgorithm):
    def prepare(self, steps):
        """Coefficients from a linear system in (E[X^n], E[X^n Z], U, g0's terms, G0, 1)."""
        n, h = self.x.size, 1 / steps
        mu, kappa, u, terms = (slice(i * n, (i + 1) * n) for i in range(4))
        system = np.zeros((4 * n + 2, 4 * n + 2))
        system[mu, mu] = system[kappa, kappa] = self.A
        system[mu, u], system[mu, -2] = np.eye(n), -self.lam
        system[kappa, mu], system[kappa, -2] = self.nu * self.omega, self.nu
        system[terms, terms], system[terms, -1] = -np.diag(self.x), 1
        system[-2, terms], system[-2, -1] = self.lam * self.theta * self.omega, self.v0
        flow = expm(system * h)
        self.on_mu, self.on_kappa, self.offsets = flow[mu, u].copy(), flow[kappa, u].copy(), []
        for step in range(steps):
            end = flow[:, terms] @ (-np.expm1(-self.x * step * h) / self.x) + flow[:, -1]
            self.offsets.append((end[mu, None], end[kappa, None], end[-2], self.g0(step * h + h)))

    def simulate(self, paths):
        rng, speeds = np.random.default_rng(1), self.x[:, None]
        u, log_spot, total = np.zeros((self.x.size, paths)), np.zeros(paths), np.zeros(paths)
        for mu_offset, kappa_offset, g0_area, g0_end in self.offsets:
            mu, kappa = self.on_mu @ u + mu_offset, self.on_kappa @ u + kappa_offset
            alpha, covariance = np.maximum(self.omega @ mu + g0_area, 1e-12), self.omega @ kappa
            slopes = kappa / covariance
            c = self.omega @ u - (self.omega * self.x) @ (mu - slopes * alpha) + g0_end
            beta = np.maximum(covariance / alpha, self.nu * alpha * self.omega.sum() / c)
            x = rng.wald(alpha, (alpha / beta) ** 2)
            z = (x - alpha) / beta
            u += self.nu * z - self.lam * x - speeds * (mu + slopes * (x - alpha))
            log_spot += (
                self.rho * z - x / 2 + np.sqrt((1 - self.rho**2) * x) * rng.standard_normal(paths)
            )
            total += x
        return np.exp(log_spot), total
