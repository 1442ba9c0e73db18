"""The model of edges, written out over all pairs with nothing from the package."""

import math

import numpy as np


def deal(left, degrees, blocks, gap):
    """Spread one edge over the pairs that are ``left``. ``gap`` may have two trailing axes."""
    volumes = np.bincount(blocks, degrees)[blocks]
    partner = (1 - gap) / degrees.sum() + gap * (blocks[:, None] == blocks) / volumes
    chances = left * np.outer(degrees, degrees) * partner
    return chances / chances.sum(axis=(-2, -1), keepdims=True)


def pair_chances(degrees, levels, gaps):
    """Each level deals again what the finer ones put between their blocks."""
    left = np.triu(np.ones((len(degrees),) * 2, bool), 1)
    chances = left / left.sum()
    for blocks, gap in zip(levels, gaps, strict=True):
        if left.any():
            chances[left] = chances[left].sum() * deal(left, degrees, blocks, gap)[left]
        left &= blocks[:, None] != blocks
    return chances


def seating_chance(parents, concentration):
    """Seat the blocks one by one in a Chinese restaurant."""
    return math.prod(
        (list(parents[:turn]).count(parent) or concentration) / (turn + concentration)
        for turn, parent in enumerate(parents)
    )
