"""Images give brightness times opacity, the right way up."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import ExifTags, Image

from dualot_cvx._files.read import read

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
    with pytest.raises(ValueError, match="several frames"):
        read_saved(image, "tif", saving={"save_all": True, "append_images": [image]})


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
