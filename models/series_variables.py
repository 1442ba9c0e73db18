"""Tell whether a model's data are still those that its builder saw."""

from zlib import crc32

import numpy as np


def checksum(y: np.ndarray) -> int:
    """Return a number that tells whether the data are still those that were weighed."""
    return crc32(np.ascontiguousarray(np.where(np.isnan(y), 0.0, y), float).data) >> 1
