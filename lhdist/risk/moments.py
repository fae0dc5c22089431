"""Means and standard errors from batches of paths, in a form that merges across blocks."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from zipfile import BadZipFile

import numpy as np

from lhdist.arrays import Floats, Ints

BATCHES = 128
"""The batches into which a block is cut."""

_ROUNDING = 1e-13  # A standard error that is a smaller share of its mean is 0.


def batch_starts(paths: int) -> Ints:
    """Return where each batch of a block starts. One of them starts at the second half."""
    half = paths // 2
    halves = (np.linspace(a, b, BATCHES // 2, False) for a, b in ((0, half), (half, paths)))
    return np.unique(np.concatenate(list(halves)).astype(np.intp))


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of some series, as [difference, series]. The last series is the book's total.

    Attributes
    ----------
    squares
        The sum, over the `batches`, of each one's paths times its squared distance from the mean.
    total_sums, sizes
        The sums of the total and the paths in each of the `BATCHES`, added over the blocks. They
        give the error of anything that combines several differences.
    """

    means: Floats
    squares: Floats
    total_sums: Floats
    sizes: Floats
    batches: int
    seconds: float = 0.0

    @classmethod
    def of(cls, differences: Iterable[Floats], sizes: Ints) -> "Moments":
        """Return one block's moments, from the batches' means of each difference's series."""
        means, squares, totals, padding = [], [], [], (0, BATCHES - sizes.size)
        for series in differences:
            means.append(series[:, 0] + (series - series[:, :1]) @ sizes / sizes.sum())
            squares.append(np.square(series - means[-1][:, None]) @ sizes)
            totals.append(np.pad(series[-1] * sizes, padding))
        padded = np.pad(sizes.astype(float), padding)
        return cls(np.array(means), np.array(squares), np.array(totals), padded, sizes.size)

    @classmethod
    def stacked(cls, parts: Sequence["Moments"]) -> "Moments":
        """Return the moments of all the differences of one block."""
        means, squares, totals = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("means", "squares", "total_sums")
        )
        seconds = sum(part.seconds for part in parts)
        return cls(means, squares, totals, parts[0].sizes, parts[0].batches, seconds)

    @property
    def paths(self) -> int:
        return int(self.sizes.sum())

    def merged(self, other: "Moments") -> "Moments":
        """Return the moments of the paths of both."""
        gap, share = other.means - self.means, other.paths / (self.paths + other.paths)
        return Moments(
            self.means + share * gap,
            self.squares + other.squares + self.paths * share * gap**2,
            self.total_sums + other.total_sums,
            self.sizes + other.sizes,
            self.batches + other.batches,
            self.seconds + other.seconds,
        )

    @property
    def stderr(self) -> Floats:
        stderr = np.sqrt(self.squares / ((self.batches - 1) * self.paths))
        return np.where(stderr > _ROUNDING * abs(self.means), stderr, 0.0)

    @property
    def total_noise(self) -> Floats:
        """Return rows such that a weighted sum of the totals has the error |weights @ rows|."""
        used = self.sizes > 0
        sizes = self.sizes[used]
        distances = self.total_sums[:, used] / sizes - self.means[:, -1:]
        noise = distances * np.sqrt(sizes / ((sizes.size - 1) * self.paths))
        lengths = np.linalg.norm(noise, axis=1, keepdims=True)
        return noise * (self.stderr[:, -1:] / lengths.clip(1e-300))

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        np.savez(file, **vars(self))
        return file.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes | None) -> "Moments | None":
        """Return the moments that `to_bytes` wrote, or None if they are missing or damaged."""
        try:
            with np.load(io.BytesIO(content or b"")) as file:
                arrays = {name: file[name] for name in file}
            return cls(
                **{name: each if each.ndim else each.item() for name, each in arrays.items()}
            )
        except (BadZipFile, ValueError, EOFError, OSError, TypeError, NotImplementedError):
            return None
