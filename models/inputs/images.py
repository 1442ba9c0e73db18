"""Read an image as a table with a row for each pixel."""

from typing import Any

import pandas as pd
import xarray as xr

from .limits import require_room_for_graph
from .tables import Table, as_array, in_memory, read_numbers, require_some_values


def read_image(image: Any) -> tuple[Table, pd.Index, pd.Index]:
    """Return the pixels row by row, and the labels of the image's rows and columns."""
    image = in_memory(image, "image")
    array = as_array(image, "image")
    if array.ndim not in (2, 3) or min(array.shape[:2]) < 2 or array.size == 0:
        raise ValueError(
            f"image has shape {array.shape}, but needs (rows, columns) or (rows, columns, "
            "channels), with at least two rows and two columns. For a series, use change_points."
        )
    height, width = array.shape[:2]
    require_room_for_graph(
        height * width,
        2 * height * width - height - width,
        f"An image of {width:,} by {height:,} pixels",
        "Scale it down, or take a part.",
    )
    if isinstance(image, xr.DataArray):
        axes = [image.get_index(dim) for dim in image.dims]
    elif isinstance(image, pd.DataFrame):
        axes = [image.index, image.columns]
    else:
        axes = [pd.RangeIndex(length) for length in array.shape]
    places = pd.MultiIndex.from_product(axes[:2])
    flat = array.reshape(len(places), *array.shape[2:])
    pixels = read_numbers(
        pd.Series(flat, places) if array.ndim == 2 else pd.DataFrame(flat, places, axes[2]), "image"
    )
    require_some_values(pixels, "image")
    return pixels, axes[0], axes[1]
