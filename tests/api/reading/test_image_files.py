import struct
import zlib

import numpy as np
import pytest
from PIL import Image
from support.written_files import write

from slabwise.reading import read_data

HALVES = np.repeat([[0, 1]], 8, axis=1).repeat(8, axis=0)


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "tiff_adobe_deflate"])
@pytest.mark.parametrize(
    "pixels",
    [
        (40 + HALVES).astype(np.uint8),
        (40_000 + HALVES).astype(np.uint16),
        (-70_000 + HALVES).astype(np.int32),
        (1e-3 * HALVES - 5).astype(np.float32),
    ],
    ids=lambda pixels: pixels.dtype.name,
)
def test_a_tiff_keeps_its_numbers(pixels, compression, tmp_path):
    Image.fromarray(pixels).save(tmp_path / "a.TIFF", compression=compression)
    np.testing.assert_array_equal(read_data(tmp_path / "a.TIFF"), pixels)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_grey_jpeg_is_one_channel_the_right_way_up(mode, tmp_path):
    turned = Image.Exif()
    turned[0x0112] = 6
    image = Image.fromarray((51 + 153 * HALVES).astype(np.uint8)).convert(mode)
    image.save(tmp_path / "a.jpeg", exif=turned)
    np.testing.assert_allclose(read_data(tmp_path / "a.jpeg"), 0.2 + 0.6 * HALVES.T, atol=0.01)


def test_a_png_keeps_16_bits_of_colour(tmp_path, rng):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    pixels = rng.integers(2**16, size=(4, 5, 3)).astype(">u2")
    rows = zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 5, 4, 16, 2, 0, 0, 0))
    content = b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
    read = read_data(write(tmp_path / "a.png", content))
    np.testing.assert_array_equal(np.round(read * 65535), pixels)


def test_a_rasters_mark_for_no_data_is_missing(tmp_path):
    Image.fromarray((HALVES - 7).astype(np.float32)).save(
        tmp_path / "a.tif", tiffinfo={42113: "-7"}
    )
    np.testing.assert_array_equal(read_data(tmp_path / "a.tif"), np.where(HALVES, -6, np.nan))


def test_one_page_of_several_must_be_named(tmp_path):
    first, second = (Image.fromarray((level * HALVES).astype(np.uint8)) for level in (1, 2))
    first.save(tmp_path / "a.tif", save_all=True, append_images=[second])
    with pytest.raises(ValueError, match="a page from 1 to 2"):
        read_data(tmp_path / "a.tif")
    np.testing.assert_array_equal(read_data(f"{tmp_path}/a.tif:2"), 2 * HALVES)
