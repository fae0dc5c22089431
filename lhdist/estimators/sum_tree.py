"""Sums over blocks that are the same to the last bit, however the blocks are split into chunks."""

from collections.abc import Iterable
from typing import NamedTuple

from lhdist.arrays import Floats


class Node(NamedTuple):
    """The sums of `width` blocks from block `start`. The width is a power of 2 that divides it."""

    start: int
    width: int
    sums: Floats


class SumTree:
    """Adds consecutive blocks pairwise, along a fixed binary tree over their indices.

    A floating-point sum depends on the order of addition, so that order must not depend on the
    chunks. Only complete subtrees are held, of which there are at most two of each width.
    """

    def __init__(self) -> None:
        self.nodes: list[Node] = []

    def extend(self, nodes: Iterable[Node]) -> None:
        """Append the next nodes in order, and merge each with its left sibling if that is here."""
        for node in nodes:
            while (
                self.nodes and self.nodes[-1].width == node.width and node.start // node.width % 2
            ):
                left = self.nodes.pop()
                node = Node(left.start, 2 * left.width, left.sums + node.sums)
            self.nodes.append(node)

    def total(self) -> Floats:
        """Return the sums of all the blocks so far."""
        return sum((node.sums for node in self.nodes[1:]), self.nodes[0].sums)
