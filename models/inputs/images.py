"""Read an image as a table with a row for each pixel."""

import math
from numbers import Integral
from typing import Any

import pandas as pd
import xarray as xr

from .limits import require_room_for_graph
from .tables import Table, as_array, in_memory, read_numbers, require_some_values

# Red, green, blue and opacity.
_MOST_COLOURS = 4


def read_image(image: Any, channel_axis: Any = "auto") -> tuple[Table, list[pd.Index]]:
    """Return the pixels row by row, and the labels along each of the image's own axes."""
    image = in_memory(image, "image")
    array = as_array(image, "image")
    last = _channel_axis(array.shape, channel_axis)
    order = sorted(range(array.ndim), key=lambda axis: axis == last)
    array, n_axes = array.transpose(order), array.ndim - (last is not None)
    if n_axes not in (2, 3) or min(shape := array.shape[:n_axes]) < 2 or array.size == 0:
        raise ValueError(
            f"image has shape {array.shape}, but needs (rows, columns) or (rows, columns, "
            "channels), with at least two rows and two columns. For a series, use change_points."
            + " For a volume with channels, give channel_axis."
            * (array.ndim == 4)
        )
    size, sides = math.prod(shape), " by ".join(f"{side:,}" for side in shape[::-1])
    n_edges = sum(size - size // side for side in shape)
    job = f"An image of {sides} pixels"
    require_room_for_graph(size, n_edges, job, "Scale it down, or take a part.")
    if isinstance(image, xr.DataArray):
        axes = [image.get_index(image.dims[axis]) for axis in order]
    elif isinstance(image, pd.DataFrame):
        axes = [image.index, image.columns]
    else:
        axes = [pd.RangeIndex(length) for length in array.shape]
    places = pd.MultiIndex.from_product(axes[:n_axes])
    flat = array.reshape(size, *array.shape[n_axes:])
    pixels = read_numbers(
        pd.Series(flat, places) if last is None else pd.DataFrame(flat, places, axes[-1]), "image"
    )
    require_some_values(pixels, "image")
    return pixels, axes[:n_axes]


def _channel_axis(shape: tuple[int, ...], given: Any) -> int | None:
    if isinstance(given, str) and given == "auto":
        if len(shape) == 3 and shape[2] > _MOST_COLOURS:
            raise ValueError(
                f"image has shape {shape}, and its third axis is too long to be colour. Pass "
                "channel_axis=None for a volume, or channel_axis=2 for so many channels."
            )
        return 2 if len(shape) == 3 else None
    if given is None:
        return None
    is_whole = isinstance(given, Integral) and not isinstance(given, bool)
    if not (is_whole and -len(shape) <= given < len(shape)):
        raise ValueError(f"channel_axis must be None or an axis of {shape}, not {given!r}.")
    return int(given) % len(shape)
