"""The linear half of every scheme: factors that decay, are fed by a step and read by the next."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lhdist.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stage:
    """What all the steps of one length share.

        outputs = read @ state + offsets[i]        for the i-th such step
        state  <- decay * state + feed @ inputs

    The scheme's own part is to draw the inputs from the outputs.
    """

    read: Floats
    offsets: Floats
    decay: Floats
    feed: Floats


@dataclass(frozen=True, eq=False)
class Recursion:
    """A grid's stages. Step i is turn `turns[i]` of the stage `order[i]`."""

    stages: list[Stage]
    order: Ints
    turns: Ints

    @classmethod
    def build(cls, lengths: Floats, stage: Callable[[float, Ints], Stage]) -> "Recursion":
        """`stage(length, steps)` gives the stage for the steps that have that length."""
        distinct, order = np.unique(lengths, return_inverse=True)
        stages, turns = [], np.empty_like(order)
        for index, length in enumerate(distinct.tolist()):
            steps = np.flatnonzero(order == index)
            turns[steps] = np.arange(steps.size)
            stages.append(stage(length, steps))
        return cls(stages, order, turns)


@dataclass(frozen=True, eq=False)
class Reduced(Recursion):
    """A recursion on a few mixtures of the factors.

    Each stage has mixtures of its own, so that each of them decays alone: under stage i the factors
    are `expand @ rotations[i] @ state`.
    """

    expand: Floats
    rotations: list[Floats]
