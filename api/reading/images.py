"""Read PNG, JPEG and TIFF with Pillow, at the depth that they have."""

import io
import sys
import warnings
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from .memory import require_room
from .sources import Source

_BYTES_PER_SAMPLE = 16
_GDAL_NO_DATA = 42113
_OTHER_BYTE = {"16B": "16L", "16L": "16B", "16N": "16B" if sys.byteorder == "little" else "16L"}


def read_pixels(source: Source) -> np.ndarray:
    """Return a TIFF's own numbers, or values from 0 to 1. A fully transparent pixel is missing."""
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = _open(source)
            width, height = image.size
            size = _BYTES_PER_SAMPLE * width * height * len(image.getbands())
            require_room(size, f"its image of {width:,} by {height:,} pixels")
            return _colours(image, source)
    except Image.DecompressionBombError:
        limit = 2 * (Image.MAX_IMAGE_PIXELS or 0)
        raise ValueError(f"it is over the limit of {limit:,} pixels. Scale it down.") from None
    except (SyntaxError, OSError):
        raise ValueError(
            "it is not a whole PNG, JPEG or TIFF image of a kind that Pillow reads. Save 64-bit "
            "floats, or several channels of floats, as .npy."
        ) from None


def _open(source: Source) -> Any:
    image: Any = Image.open(io.BytesIO(source.content), formats=["PNG", "JPEG", "TIFF"])
    n_pages = image.n_frames if image.format == "TIFF" else 1
    page = source.part or ("1" if n_pages == 1 else "")
    if not (page.isdecimal() and 1 <= int(page) <= n_pages):
        raise ValueError(f"choose a page from 1 to {n_pages}, as in FILE:1.")
    if n_pages > 1:
        image.seek(int(page) - 1)
    return image


def _colours(image: Any, source: Source) -> np.ndarray:
    is_tiff = image.format == "TIFF"
    no_data = image.tag_v2.get(_GDAL_NO_DATA) if is_tiff else None
    pixels, white = _samples(image, source)
    if no_data is not None:
        pixels = np.where(pixels == np.array(float(no_data), np.float32), np.nan, pixels)
    if not is_tiff:
        pixels = np.divide(pixels, white, dtype=np.float32)
    if pixels.ndim == 2:
        return pixels
    if pixels.shape[2] == 4:
        pixels = np.where(pixels[..., 3:] == 0, np.nan, pixels[..., :3])
    # Three copies of one grey would count its evidence three times.
    is_grey = not (np.diff(pixels) != 0)[~np.isnan(pixels[..., 0])].any()
    return pixels[..., 0] if is_grey else pixels


def _samples(image: Any, source: Source) -> tuple[np.ndarray, int]:
    """Return the pixels as grey, RGB or RGBA, the right way up, and the value of white."""
    if image.mode.startswith(("I", "F")):
        return _upright(image), 2**16 - 1
    if image.mode in ("RGB", "RGBA") and _layout(image.tile[0]).partition(";")[2] in _OTHER_BYTE:
        # Pillow keeps the high byte of 16-bit colour. In the other byte order, it keeps the low.
        again = _open(source)
        again.tile = [_in_other_byte_order(tile) for tile in again.tile]
        return 256 * _upright(image).astype(np.uint16) + _upright(again), 2**16 - 1
    if image.mode not in ("L", "RGB", "RGBA"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")
    return _upright(image), 255


def _upright(image: Any) -> np.ndarray:
    return np.asarray(ImageOps.exif_transpose(image))


def _layout(tile: Any) -> str:
    return tile.args if isinstance(tile.args, str) else tile.args[0]


def _in_other_byte_order(tile: Any) -> Any:
    bands, _, order = _layout(tile).partition(";")
    layout = f"{bands};{_OTHER_BYTE[order]}"
    return tile._replace(args=layout if isinstance(tile.args, str) else (layout, *tile.args[1:]))
