"""Sums over blocks that come out the same, to the bit, however the blocks were grouped."""

from collections.abc import Iterable
from typing import NamedTuple

from lhdist.arrays import Floats


class Node(NamedTuple):
    """The sums of the `width` blocks from `start`. The width is a power of 2 that divides it."""

    start: int
    width: int
    sums: Floats


class SumTree:
    """Adds consecutive blocks along one fixed binary tree over their indices.

    Floating-point addition depends on the order, so the order must not depend on the chunks.
    Only the complete subtrees are held: at most two for each power of 2.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []

    def extend(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            while (
                self.nodes and self.nodes[-1].width == node.width and node.start // node.width % 2
            ):
                left = self.nodes.pop()
                node = Node(left.start, 2 * left.width, left.sums + node.sums)
            self.nodes.append(node)

    def total(self) -> Floats:
        return sum((node.sums for node in self.nodes[1:]), self.nodes[0].sums)
