"""Labels and structures in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

_MOST_LISTED = 8


def label_texts(labels: pd.Index) -> list[str]:
    """Write labels as a person would: dates without a midnight, numbers without a ``.0``."""
    if labels.dtype.kind == "f":
        return [f"{label:.12g}" for label in labels]
    return list(labels.astype(str))


def listing(texts: Sequence[str], last: str = "") -> str:
    """Join the first few, and count the rest. ``last`` is a word to put before the last of all."""
    if len(texts) > _MOST_LISTED:
        return f"{', '.join(texts[:_MOST_LISTED])} and {len(texts) - _MOST_LISTED} more"
    if last and len(texts) > 1:
        return f"{', '.join(texts[:-1])} {last} {texts[-1]}"
    return ", ".join(texts)


def describe_sizes(labels: np.ndarray, noun: str, items: str) -> str:
    """Describe a partition by the sizes of its parts, as in "2 regions (nodes: 5, 3)"."""
    sizes = np.bincount(labels)
    plural = "s" if len(sizes) > 1 else ""
    return f"{len(sizes)} {noun}{plural} ({items}: {listing([str(size) for size in sizes])})"


def make_distinct(descriptions: Sequence[str]) -> list[str]:
    """Tell apart the structures that have the same short description."""
    repeats = pd.Series(descriptions).groupby(list(descriptions)).cumcount()
    return [
        f"{text} (variant {repeat + 1})" if repeat else text
        for text, repeat in zip(descriptions, repeats, strict=True)
    ]
