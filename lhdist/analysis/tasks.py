"""What workers do with a stored chunk. This module stays light, since every worker imports it."""

from dataclasses import dataclass

from lhdist.arrays import Ints
from lhdist.engine.plan import name_excess
from lhdist.estimators.book import Book
from lhdist.estimators.tree import Node, SumTree
from lhdist.instruments.paths import Paths
from lhdist.schemes.simulator import BLOCK
from lhdist.store.chunks import Chunks


@dataclass(frozen=True, eq=False)
class Repricing:
    """A book's sums over one chunk. `times` are the positions of its times in the store's."""

    chunks: Chunks
    times: Ints
    book: Book

    def __call__(self, chunk: int) -> list[Node]:
        record = self.chunks.record(chunk)
        if record is None:
            raise self.chunks.damaged(chunk)
        values = self.chunks.read(chunk, self.book.needs, self.times)
        first, tree = self.chunks.layout.rows(chunk).start // BLOCK, SumTree()
        for offset, excess in enumerate(record.excess):
            rows = slice(offset * BLOCK, (offset + 1) * BLOCK)
            block = {name: array[:, rows] for name, array in values.items()}
            paths = Paths(self.book.setting, block, name_excess(excess[:, self.times]))
            tree.extend([Node(first + offset, 1, self.book.sums([paths]))])
        return tree.nodes
