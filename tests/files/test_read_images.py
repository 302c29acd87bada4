"""Images give brightness times opacity, the right way up."""

import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import ExifTags, Image, ImageOps

from dualot_cvx import read

GREY = np.array([[0, 51, 255], [102, 204, 153]], dtype=np.uint8)


@pytest.fixture
def read_saved(tmp_path):
    def read_saved(image, suffix="png", saving=None, **options):
        path = tmp_path / f"image.{suffix}"
        image.save(path, **saving or {})
        return read(path, **options)

    return read_saved


@pytest.mark.parametrize(
    ("mode", "suffix"),
    [
        *((mode, "png") for mode in ("L", "LA", "P", "RGB", "RGBA")),
        *(("L", suffix) for suffix in ("bmp", "gif", "pgm", "tif")),
        ("CMYK", "tif"),
    ],
)
def test_modes_and_formats_agree(read_saved, mode, suffix):
    image = Image.fromarray(GREY).convert(mode)
    assert_allclose(read_saved(image, suffix), GREY / 255)
    assert_allclose(read_saved(image, suffix, invert=True), 1 - GREY / 255)


@pytest.mark.parametrize("suffix", ["png", "tif", "pgm"])
def test_sixteen_bits_are_kept(read_saved, suffix):
    grey = np.array([[0, 1, 256], [257, 40000, 60000]], dtype=np.uint16)
    image = Image.fromarray(grey.astype(np.int32) if suffix == "pgm" else grey)
    assert_allclose(read_saved(image, suffix), grey / 65535)
    assert_allclose(read_saved(image, suffix, invert=True), 1 - grey / 65535)


def test_float_pixels_are_as_written(read_saved):
    grey = np.array([[0.5, 1000]], dtype=np.float32)
    assert_allclose(read_saved(Image.fromarray(grey), "tif"), grey)
    with pytest.raises(ValueError, match=r"entry \[0, 0\] is negative"):
        read_saved(Image.fromarray(-grey), "tif")


def test_colour_gives_luma(read_saved):
    primaries = Image.fromarray(255 * np.eye(3, dtype=np.uint8)[None])
    assert_allclose(read_saved(primaries), [[0.299, 0.587, 0.114]], atol=1 / 255)


@pytest.mark.parametrize(("invert", "opaque_mass"), [(False, 0.2), (True, 0.8)])
def test_mass_scales_with_opacity(read_saved, invert, opaque_mass):
    pixels = np.array([[[51, 51, 51, alpha] for alpha in (0, 102, 255)]], dtype=np.uint8)
    masses = read_saved(Image.fromarray(pixels), invert=invert)
    assert_allclose(masses, opaque_mass * np.array([[0, 0.4, 1]]))


@pytest.mark.parametrize("mode", ["L", "P", "I;16"])
@pytest.mark.parametrize("invert", [False, True])
def test_a_transparent_colour_has_no_mass(read_saved, mode, invert):
    image = Image.fromarray(GREY).convert(mode)
    masses = read_saved(image, saving={"transparency": 51}, invert=invert)
    assert masses[0, 1] == 0 < masses[1, 1]


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_exif_rotation(read_saved, suffix):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    masses = read_saved(Image.fromarray(GREY), suffix, saving={"exif": exif})
    assert_allclose(masses, np.rot90(GREY, -1) / 255, atol=0.15)


def test_size(read_saved):
    blocks = Image.fromarray(np.kron(GREY, np.ones((4, 4), dtype=np.uint8)))
    assert_allclose(read_saved(blocks, size=3), 16 * (GREY / 255))


def test_black_on_transparent_suggests_invert(read_saved):
    with pytest.raises(ValueError, match="zero everywhere.*--invert"):
        read_saved(Image.new("RGBA", (2, 2), "black"))


def test_a_stack_is_not_cut_to_its_first_frame(read_saved):
    image = Image.fromarray(GREY)
    saving = {"save_all": True, "append_images": [Image.fromarray(255 - GREY)]}
    assert_allclose(read_saved(image, "tif", saving), [GREY / 255, 1 - GREY / 255])
    with pytest.raises(ValueError, match="several frames"):
        read_saved(image, "gif", saving)


@pytest.mark.parametrize("kept", [4, 50])
def test_a_damaged_image_is_bad_content(tmp_path, kept):
    path = tmp_path / "image.png"
    Image.linear_gradient("L").save(path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match="image.png: .*save it"):
        read(path)


@pytest.mark.parametrize("side", [9_000, 10_000, 60_000])
def test_a_huge_declared_image_is_refused(tmp_path, side):
    path = tmp_path / "image.bmp"
    Image.fromarray(GREY).save(path)
    content = bytearray(path.read_bytes())
    struct.pack_into("<ii", content, 18, side, side)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="pixels exceed the limit"):
        read(path)


def chunked(*chunks):
    """A PNG of these chunks, for the depths that Pillow does not write."""
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in (*chunks, (b"IEND", b""))
    )


@pytest.mark.parametrize(
    ("depth", "colour", "row", "clear"),
    [
        (2, 0, b"\x70", b"\0\3"),
        (4, 0, b"\x5f", b"\0\x0f"),
        (16, 2, b"\x55" * 6 + b"\xf0\x01" * 3, b"\xf0\x01" * 3),
    ],
)
def test_a_transparent_colour_of_any_depth(tmp_path, depth, colour, row, clear):
    header = struct.pack(">IIBBBBB", 2, 1, depth, colour, 0, 0, 0)
    content = chunked((b"IHDR", header), (b"tRNS", clear), (b"IDAT", zlib.compress(b"\0" + row)))
    (tmp_path / "a.png").write_bytes(content)
    assert_allclose(read(tmp_path / "a.png"), [[1 / 3, 0]])


@pytest.mark.parametrize("bits", [4, 8, 12, 16])
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_white_is_1_at_any_depth(tmp_path, bits, photometric):
    shades = np.array([[0, 0.2, 1, 1]])
    stored = np.round(shades * (2**bits - 1)).astype("u1" if bits <= 8 else "u2")
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric=photometric, bitspersample=bits)
    brightness = shades if photometric == "minisblack" else 1 - shades
    assert_allclose(read(tmp_path / "a.tif"), brightness)
    assert_allclose(read(tmp_path / "a.tif", invert=True), 1 - brightness)


def test_wide_and_signed_pixels_are_as_written(tmp_path):
    path = tmp_path / "a.tif"
    for stored in (np.array([[0, 5, 3e9]], "u4"), np.array([[0, 0.5, 1]], "f8")):
        tifffile.imwrite(path, stored)
        assert_allclose(read(path), stored)
    tifffile.imwrite(path, np.array([[0, 5, -1]], "i1"))
    with pytest.raises(ValueError, match=r"entry \[0, 2\] is negative \(-1"):
        read(path)


def test_deep_colour_keeps_its_bits_and_its_opacity(tmp_path):
    pixels = np.array([[[1, 1, 1, 65535], [65535, 0, 0, 13107]]], "u2")
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="rgb", extrasamples=["unassalpha"])
    assert_allclose(read(tmp_path / "a.tif"), [[1 / 65535, 0.299 * 0.2]])


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_every_orientation_is_undone_as_pillow_does(tmp_path, orientation, dtype):
    image = Image.fromarray(GREY)
    image.getexif()[ExifTags.Base.Orientation] = orientation
    expected = np.asarray(ImageOps.exif_transpose(image))
    tifffile.imwrite(tmp_path / "a.tif", GREY.astype(dtype), extratags=[(274, "H", 1, orientation)])
    image.save(tmp_path / "a.png", exif=image.getexif())
    assert_allclose(read(tmp_path / "a.tif") * np.iinfo(dtype).max, expected)
    assert_allclose(read(tmp_path / "a.png") * 255, expected)


def test_odd_exif_does_not_hide_the_picture(read_saved):
    image = Image.fromarray(GREY)
    assert_allclose(read_saved(image, saving={"exif": b"Exif\0\0II*\0\x08"}), GREY / 255)
    # The maker's name is typed as a fraction, beside an orientation.
    entries = struct.pack("<HHIIHHII", 271, 5, 1, 38, 274, 3, 1, 6)
    exif = b"Exif\0\0II*\0" + struct.pack("<IH", 8, 2) + entries + struct.pack("<III", 0, 72, 1)
    assert_allclose(read_saved(image, "jpg", {"exif": exif}), np.rot90(GREY, -1) / 255, atol=0.15)


@pytest.mark.slow
def test_a_compressed_tiff_needs_no_extra(tmp_path):
    grey = GREY.astype("u2") * 200
    Image.fromarray(grey).save(tmp_path / "a.tif", compression="tiff_lzw")
    code = (
        "import sys; sys.modules['imagecodecs'] = None; import dualot_cvx as dc;"
        "print(round(dc.read(sys.argv[1]).sum() * 65535))"
    )
    run = subprocess.run([sys.executable, "-c", code, tmp_path / "a.tif"], capture_output=True)
    assert int(run.stdout) == grey.sum(), run.stderr
