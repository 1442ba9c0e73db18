"""Read TIFF, PNG and JPEG, at the depth that they have."""

import io
import warnings
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from .sources import Source, decoding, require_room

_BYTES_PER_SAMPLE = 16
_ORIENTATION, _GDAL_NO_DATA = 274, 42113
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)


def read_tiff(source: Source) -> np.ndarray:
    """Return a page's own numbers. A transparent pixel, or GDAL's no-data value, is missing."""
    with decoding("TIFF image"), tifffile.TiffFile(io.BytesIO(source.content)) as file:
        pages = [page for page in map(tifffile.TiffPage.aspage, file.pages) if not page.is_reduced]
        number = source.part or ("1" if len(pages) == 1 else "")
        if not (number.isdecimal() and 1 <= int(number) <= len(pages)):
            choice = f"choose a page from 1 to {len(pages)}, as in FILE:1."
            raise ValueError(choice if pages else "it is damaged, or holds no image.")
        page = pages[int(number) - 1]
        require_room(_BYTES_PER_SAMPLE * page.size, f"its image of shape {page.shape}")
        pixels = page.asarray()
        no_data, orientation = page.tags.valueof(_GDAL_NO_DATA), page.tags.valueof(_ORIENTATION)
        pixels = np.moveaxis(pixels, page.axes.index("S"), -1) if "S" in page.axes else pixels
        is_missing = False if no_data is None else _is_no_data(pixels, float(no_data))
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
            pixels, is_missing = (page.colormap.T >> 8)[pixels], np.expand_dims(is_missing, -1)
    pixels = np.where(is_missing, np.nan, pixels) if np.any(is_missing) else pixels
    return _as_seen(pixels, any(each in _ALPHA for each in page.extrasamples[-1:]), orientation)


def read_picture(source: Source) -> np.ndarray:
    """Return the values of a PNG or a JPEG, from 0 to 1. A transparent pixel is missing."""
    with decoding("PNG or JPEG image"), warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        try:
            image = Image.open(io.BytesIO(source.content), formats=["PNG", "JPEG"])
        except Image.DecompressionBombError:
            limit = 2 * (Image.MAX_IMAGE_PIXELS or 0)
            raise ValueError(f"it is over the limit of {limit:,} pixels. Scale it down.") from None
        size = _BYTES_PER_SAMPLE * image.width * image.height * len(image.getbands())
        require_room(size, f"its image of {image.width:,} by {image.height:,} pixels")
        # Pillow would cut 16-bit colour to 8 bits.
        is_png = image.format == "PNG"
        pixels = (
            imagecodecs.png_decode(source.content) if is_png else np.array(image.convert("RGB"))
        )
        orientation = image.getexif().get(_ORIENTATION)
    pixels = np.divide(pixels, np.iinfo(pixels.dtype).max, dtype=np.float32)
    return _as_seen(pixels, pixels.shape[2:] in ((2,), (4,)), orientation)


def _is_no_data(pixels: np.ndarray, value: float) -> np.ndarray:
    if pixels.dtype.kind != "f":
        return pixels == value
    # The tag is text, in which the largest float is often rounded, up or down.
    largest = float(np.finfo(pixels.dtype).max)
    is_extreme = np.isfinite(value) and abs(value) > 0.99999 * largest
    return pixels * np.sign(value) > 0.99999 * largest if is_extreme else pixels == value


def _as_seen(pixels: np.ndarray, has_alpha: bool, orientation: Any) -> np.ndarray:
    """Turn the image the right way up, and give a grey one a single channel."""
    is_transposed, turn = divmod(orientation - 1 if orientation in range(1, 9) else 0, 4)
    pixels = np.atleast_3d(pixels.swapaxes(0, 1) if is_transposed else pixels)
    pixels = np.flip(pixels, [(), (1,), (0, 1), (0,)][turn])
    if has_alpha:
        pixels = np.where(pixels[..., -1:] == 0, np.nan, pixels[..., :-1])
    # Three copies of one grey would count its evidence three times.
    is_grey = np.array_equal(pixels[..., 1:], pixels[..., :-1], equal_nan=True)
    return pixels[..., 0] if is_grey else pixels
