"""Settle whether a model's image is shaded, and read it in units of its noise."""

import numpy as np

from ....models.channel_covariance import whitened
from ...core.model_reader import ModelReader
from ...core.switches import Switches
from ..graph.reading import read_background, read_structure, require_as_built
from .choice import is_shaded, is_shaded_beside


class Pixels:
    """An image's ``rows``, and its ``values``: whitened, centred, and with an axis of channels."""

    def __init__(self, reader: ModelReader) -> None:
        require_as_built(reader)
        y, self.root = reader.data("y", gaps=True).astype(float), reader.data("shading_root")
        edges, grounding = (each.data for each in read_structure(reader))
        self.rows = y.reshape(len(y) * y.shape[1], -1)
        # The last edge runs down, so it spans one row.
        if (*self.rows.shape, y.shape[1]) != (len(grounding), len(self.root), np.ptp(edges[-1])):
            raise reader.refusal(f"'y' was set to another shape, {y.shape}")
        if np.isnan(self.rows).all(axis=0).any():
            raise reader.refusal("a column of 'y' has no values")
        white = whitened(self.rows, self.root)
        self.centre = np.nanmean(white, axis=0)
        self.values = np.ascontiguousarray(white - self.centre).reshape(*y.shape[:2], -1)


def shaded_pixels(reader: ModelReader) -> Pixels | None:
    """Return the image if its regions are shaded, and None if they are flat.

    The two cannot be weighed by evidence, since the field's prior has a constant that is not known.
    So where the prior allows both, the regions are flat unless they leave a pattern that the
    model's smooth surface cannot take up.
    """
    allowed = {setting["shading"] for setting in Switches(reader).everything()}
    if allowed == {0}:
        return None
    pixels = Pixels(reader)
    if allowed == {1}:
        return pixels
    if not is_shaded(pixels.values):
        return None
    background = read_background(reader)
    if background is None or np.isinf(background.log_priors[-1]):
        return pixels
    return pixels if is_shaded_beside(pixels.values, background) else None
