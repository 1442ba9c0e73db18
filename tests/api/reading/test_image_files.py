import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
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


@pytest.mark.parametrize("dtype", ["i1", "u2", "i2", "u4", "f4", "f8"])
@pytest.mark.parametrize("layout", ["grey", "contig", "separate"])
@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">", "compression": "zlib"},
        {"byteorder": ">", "compression": "lzw", "predictor": True},
        {"compression": "packbits", "tile": (16, 16), "bigtiff": True},
    ],
    ids=lambda options: options["compression"],
)
def test_a_tiff_keeps_its_numbers_in_any_layout(dtype, layout, options, tmp_path, rng):
    lowest, highest = (-1e6, 1e6) if "f" in dtype else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    pixels = rng.uniform(lowest, highest, (9, 7) if layout == "grey" else (9, 7, 3)).astype(dtype)
    colours = {} if layout == "grey" else {"photometric": "rgb", "planarconfig": layout}
    written = np.moveaxis(pixels, -1, 0) if layout == "separate" else pixels
    tifffile.imwrite(tmp_path / "a.tif", written, **colours, **options)
    np.testing.assert_array_equal(read_data(tmp_path / "a.tif"), pixels)


@pytest.mark.parametrize(
    ("dtype", "value", "tag"),
    [
        ("u1", 0, "0"),
        ("i4", -2147483647, "-2147483647"),
        ("u4", 4294967295, "4294967295"),
        ("f4", -0.1, "-0.1"),
        ("f8", -0.1, "-0.1"),
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", np.finfo("f4").max, "3.4028235e+38"),
        ("f8", np.finfo("f8").min, "-1.79769e+308"),
        ("f4", np.nan, "nan"),
    ],
)
def test_no_data_is_found_in_the_rasters_own_type(dtype, value, tag, tmp_path):
    neighbour = 5 if "f" in dtype else abs(value - 1) * (np.sign(value) or 1)
    pixels = np.array([value, neighbour], dtype)[HALVES]
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(42113, "s", 0, tag)])
    np.testing.assert_array_equal(
        read_data(tmp_path / "a.tif"), np.where(HALVES, neighbour, np.nan)
    )


@pytest.mark.parametrize(
    ("mode", "key"), [("L", 51), ("RGB", (51, 51, 51)), ("P", 51), ("I;16", 51 * 257)]
)
def test_a_pngs_colour_key_is_missing(mode, key, tmp_path):
    grey = (51 + 153 * HALVES).astype(np.uint8)
    image = Image.fromarray(257 * grey.astype(np.uint16) if mode == "I;16" else grey).convert(mode)
    image.save(tmp_path / "a.png", transparency=key)
    np.testing.assert_allclose(read_data(tmp_path / "a.png"), np.where(HALVES, 0.8, np.nan))


@pytest.mark.parametrize("mode", ["1", "P", "LA", "RGBA"])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_palettes_alpha_and_single_bits(mode, suffix, tmp_path):
    Image.fromarray((255 * HALVES).astype(np.uint8)).convert(mode).save(tmp_path / f"a.{suffix}")
    white = 255 if suffix == "tif" and mode != "1" else 1
    np.testing.assert_array_equal(read_data(tmp_path / f"a.{suffix}"), white * HALVES)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_image_is_turned_as_pillow_turns_it(orientation, tmp_path):
    pixels, turned = np.arange(12, dtype=np.uint8).reshape(3, 4), Image.Exif()
    turned[274] = orientation
    Image.fromarray(pixels).save(tmp_path / "a.png", exif=turned)
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(274, "H", 1, orientation)])
    with Image.open(tmp_path / "a.png") as image:
        upright = np.asarray(ImageOps.exif_transpose(image))
    np.testing.assert_array_equal(read_data(tmp_path / "a.tif"), upright)
    np.testing.assert_array_equal(np.round(255 * read_data(tmp_path / "a.png")), upright)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_an_image_that_is_cut_short_is_refused(suffix, tmp_path, rng):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(rng.integers(256, size=(64, 64), dtype=np.uint8)).save(path)
    with pytest.raises(ValueError, match=f"Cannot read 'a.{suffix}': ."):
        read_data(write(path, path.read_bytes()[:2000]))
