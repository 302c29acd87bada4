"""Maps, micrographs and scans: the values and places that GDAL, OME, ImageJ and NIfTI define."""

import os
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio import Affine
from rasterio.control import GroundControlPoint
from writers import blob, esri

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MU = blob((32, 48), (9, 20), 6).astype("u1")
NORTH_UP = Affine(30, 0, 500_000, 0, -20, 4_000_000)
LAMBERT = "+proj=laea +lat_0=50 +lon_0={} +ellps=WGS84 +units={}"


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raster(name, values=MU, crs="EPSG:32633", transform=NORTH_UP, *, then=None, **options):
    bands = values.reshape(-1, *MU.shape)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"crs": crs, "transform": transform}
    with rasterio.open(name, "w", dtype=values.dtype, **shape, **place, **options) as file:
        file.write(bands)
        if then:
            then(file)
    return name


def packed(file):
    file.scales, file.offsets = [0.5, 3][: file.count], [10, 1][: file.count]


def masked(file):
    file.write_mask(MU < 200)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.tif", {"then": packed, "nodata": 255}),
        ("a.tif", {"then": packed, "nodata": 255, "profile": "BASELINE", "tfw": "YES"}),
        ("a.tif", {"then": packed, "values": np.stack([MU, MU[::-1]]).astype("i2")}),
        ("a.tif", {"then": masked, "values": MU.astype("f4"), "tiled": True, "compress": "lzw"}),
        ("a.tif", {"then": lambda file: file.update_tags(AREA_OR_POINT="Point")}),
        ("a.tif", {"then": lambda file: file.build_overviews([2]), "bigtiff": "YES"}),
        ("a.tif", {"transform": Affine(-30, 0, 100, 0, 20, 7), "crs": None}),
        ("a.tif", {"crs": LAMBERT.format(10, "us-ft")}),
        ("a.tif", {"crs": "EPSG:4326", "transform": Affine(0.5, 0, 10, 0, -0.25, 5)}),
        ("a.asc", {"then": packed, "nodata": 255}),
        ("a.asc", {"crs": "EPSG:4326", "transform": Affine(0.5, 0, 10, 0, -0.5, 5)}),
        ("a.png", {"then": packed, "nodata": 255}),
        ("a.png", {"worldfile": "YES", "crs": None}),
    ],
)
def test_masses_and_places_are_those_of_rasterio(name, options):
    with rasterio.open(raster(name, **options)) as file:
        band = file.count - 1
        expected = file.read(band + 1, masked=True) * file.scales[band] + file.offsets[band]
        is_brightness = file.dtypes[0] == "uint8" and file.scales[0] == 1 and name != "a.asc"
        x = [file.xy(0, column)[0] for column in range(file.width)]
        y = [file.xy(row, 0)[1] for row in range(file.height)]
        is_geographic = bool(file.crs and file.crs.is_geographic)
    mu, _, grid = dc.read_pair(name, name, **{"variable": band} if band else {})
    expected = expected.filled(0)[np.ix_(np.argsort(y), np.argsort(x))]
    assert_allclose(mu * (255 if is_brightness else 1), expected)
    assert_allclose(np.concatenate(grid.axes), [*sorted(y), *sorted(x)], rtol=1e-12)
    assert grid.latitude == (0 if is_geographic else None)


def test_a_mask_beside_the_file_counts():
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        raster("a.tif", then=masked)
    assert Path("a.tif.msk").exists()
    assert_allclose(255 * dc.read("a.tif"), MU * (MU < 200))


def test_nodata_is_compared_before_the_scale():
    assert_allclose(dc.read(raster("a.tif", then=packed), nodata=0), (MU / 2 + 10) * (MU > 0))


def test_each_page_has_its_own_place():
    raster("a.tif")
    raster("a.tif", transform=Affine(30, 0, 500_090, *NORTH_UP[3:6]), APPEND_SUBDATASET="YES")
    mu, nu, _ = dc.read_pair("a.tif", "a.tif", frame=0, frame_b=1)
    assert_allclose([255 * mu[:, :-3], 255 * nu[:, 3:]], [MU[::-1]] * 2)


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize(
    "layout",
    [{"tiled": True, "blockxsize": 16}, {"compress": "lzw"}, {"interleave": "band"}],
)
def test_absent_tiles_have_no_mass(bands, layout):
    stored = np.stack([np.where(np.arange(32)[:, None] < 16, MU // 2 + 1, 0)] * bands)
    raster("a.tif", stored.astype("u1"), sparse_ok=True, blockysize=16, **layout)
    assert_allclose(255 * dc.read("a.tif"), stored[0])
    assert_allclose(255 * dc.read("a.tif", invert=True), (255 - stored[0]) * (stored[0] > 0))


@pytest.mark.parametrize(("unit", "metres"), [("km", 1000), ("ft", 0.3048), ("yd", 0.9144)])
def test_one_projection_in_another_unit_lines_up(unit, metres):
    raster("a.tif", crs=LAMBERT.format(10, "m"))
    raster("b.tif", MU, LAMBERT.format(10, unit), Affine(*np.divide(NORTH_UP[:6], metres)))
    for files in (("a.tif", "b.tif"), ("b.tif", "a.tif")):
        assert_allclose(dc.read_pair(*files)[:2], [MU[::-1] / 255] * 2)


@pytest.mark.parametrize("suffix", ["tif", "asc"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (LAMBERT.format(10, "m"), LAMBERT.format(11, "m")),
        ("EPSG:32633", LAMBERT.format(10, "m")),
        ("EPSG:32633", "EPSG:4326"),
        ("EPSG:4326", "EPSG:4807"),
    ],
)
def test_other_systems_are_refused(suffix, ours, theirs):
    small = Affine(0.5, 0, 10, 0, -0.5, 50)
    a, b = raster("a.tif", MU, ours, small), raster(f"b.{suffix}", MU, theirs, small)
    with pytest.raises(ValueError, match="different systems.*reproject"):
        dc.read_pair(a, b)


def test_a_projection_beside_a_world_file_counts():
    raster("a.png", crs=None, worldfile="YES")
    Path("a.png.aux.xml").unlink(missing_ok=True)
    Path("a.prj").write_text(rasterio.CRS.from_epsg(32632).to_wkt(version="WKT1_ESRI"))
    assert_array_equal(*dc.read_pair("a.png", raster("b.tif", crs="EPSG:32632"))[:2])
    with pytest.raises(ValueError, match="different systems"):
        dc.read_pair("a.png", raster("b.tif"))
    Path("a.prj").write_text("ours")
    with pytest.raises(ValueError, match="prj file"):
        dc.read("a.png")


def test_three_bands_of_bytes_are_a_colour_unless_one_is_named():
    raster("a.tif", np.stack([MU, MU[::-1], MU]))
    assert_allclose(255 * dc.read("a.tif", variable=1), MU[::-1])
    assert_allclose(255 * dc.read("a.tif"), 0.413 * MU + 0.587 * MU[::-1], atol=0.51)


def test_a_scale_applies_to_the_index_of_a_palette():
    def coloured(file):
        packed(file)
        file.write_colormap(1, {k: (255 - k, 0, 0) for k in range(256)})

    assert_allclose(dc.read(raster("a.tif", then=coloured, photometric="palette")), MU / 2 + 10)


def test_pixels_that_are_not_square_are_noted():
    tifffile.imwrite("a.tif", MU, resolution=(200, 100))
    Image.fromarray(MU).save("a.png", dpi=(200, 100))
    for name in ("a.tif", "a.png"):
        with pytest.warns(UserWarning, match="count as square"):
            dc.read(name)


def test_incomplete_keys_still_give_their_code_and_unit():
    def keyed(name, side, *pairs):
        keys = [1, 1, 0, len(pairs), *(x for key, value in pairs for x in (key, 0, 1, value))]
        tags = [(33550, "d", 3, (side, side, 0)), (33922, "d", 6, [0] * 6)]
        tifffile.imwrite(name, MU, extratags=[*tags, (34735, "H", len(keys), keys)])
        return name

    own = (1024, 1), (3072, 32767)
    a, b = keyed("a.tif", 500, *own, (3076, 9001)), keyed("b.tif", 0.5, *own, (3076, 9036))
    assert_allclose(*dc.read_pair(a, b)[:2])
    assert dc.read_pair(keyed("a.tif", 0.5, (2048, 4326)), "a.tif")[2].latitude == 0
    a, b = (raster(f"{n}.tif", crs=f'LOCAL_CS["{n}",UNIT["metre",1]]') for n in ("mine", "quarry"))
    with pytest.raises(ValueError, match="different systems .mine; quarry"):
        dc.read_pair(a, b)


def test_a_map_needs_no_extra(monkeypatch):
    raster("a.tif", then=packed), raster("b.asc", then=packed)
    for name in ("xarray", "pyproj", "netCDF4"):
        monkeypatch.setitem(sys.modules, name, None)
    assert_array_equal(*dc.read_pair("a.tif", "b.asc")[:2])


def test_control_points_are_refused():
    points = [GroundControlPoint(r, c, 3 * c, r * c) for r in (0, 30) for c in (0, 40)]
    with pytest.raises(ValueError, match="control points"):
        dc.read(raster("a.tif", transform=None, gcps=points))


def test_the_header_of_an_esri_grid_has_any_order_but_only_known_keys():
    esri("a.asc", MU)
    lines = Path("a.asc").read_text().splitlines(keepends=True)
    Path("b.asc").write_text("".join([*lines[5::-1], "byteorder LSBFIRST\n", *lines[6:]]))
    assert_array_equal(dc.read_pair("a.asc", "b.asc")[:2], [MU, MU])
    Path("b.asc").write_text("".join([*lines[:6], "zfactor 3\n", *lines[6:]]))
    with pytest.raises(ValueError, match="'zfactor' is no key"):
        dc.read("b.asc")


def imagej(values, **settings):
    resolution = (2, 4) if "unit" in settings else None
    tifffile.imwrite("a.tif", values, imagej=True, resolution=resolution, metadata=settings)
    return "a.tif"


def test_imagej_calibrates_values():
    signed = imagej(MU.astype("u2") + 32768, cf=0, c0=-32768.0, c1=1.0)
    assert_array_equal(dc.read(signed), MU)
    assert_allclose(dc.read(imagej(MU, cf=1, c0=1, c1=0, c2=0.5)), 1 + MU**2.0 / 2)
    with pytest.raises(ValueError, match="cf=4.*32-bit"):
        dc.read(imagej(MU, cf=4, c0=1, c1=0.1))


def test_imagej_has_a_unit_and_an_origin_for_each_axis():
    settings = {"unit": "um", "zunit": "nm", "yunit": "mm", "spacing": 300, "xorigin": 4}
    grid = dc.read_pair(imagej(np.stack([MU] * 5), axes="ZYX", **settings), "a.tif")[2]
    assert_allclose([grid.spacing, grid.origin], [[0.3, 250, 0.5], [0, 0, -2]], atol=1e-9)


def ome(*images):
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        for values, settings in images:
            file.write(values, photometric="minisblack", metadata=settings)
    return "a.tif"


def sized(side, axes="YX", **more):
    return {"axes": axes, **{f"PhysicalSize{name}": side for name in axes if name in "XYZ"}, **more}


def test_each_ome_image_has_its_own_pixels():
    name = ome((MU, sized(1)), (MU, sized(3)))
    for options in ({"variable": 1}, {"frame": 1}, {"select": {"image": 1}}):
        assert_allclose(dc.read_pair(name, name, **options)[2].spacing, 3)
    with pytest.raises(ValueError, match="'image'.*--frame"):
        dc.read(name)
    name = ome((MU, sized(1)), (np.stack([MU, MU[::-1]]), sized(3, "CYX")))
    mu, _, grid = dc.read_pair(name, name, select={"image": 1, "channel": 0})
    assert_allclose(255 * mu, MU)
    assert_allclose(grid.spacing, 3)


@pytest.mark.parametrize("axes", ["TZCYX", "ZTCYX", "CZTYX", "TCZYX"])
def test_ome_axes_are_picked_by_name_in_any_order(axes):
    values = np.random.default_rng(0).random((2, 3, 4, 5, 6)).astype("f4")
    name = ome((values.transpose(["TCZYX".index(letter) for letter in axes]), sized(2, axes)))
    assert_array_equal(dc.read(name, frame=1, variable=2), values[1, 2])
    assert_array_equal(dc.read(name, select={"time": 0, "channel": 1, "z": 3}), values[0, 1, 3])


def test_what_ome_leaves_open_is_said():
    name = ome((np.stack([MU] * 5), sized(2) | {"axes": "ZYX"}))
    with pytest.warns(UserWarning, match="no PhysicalSizeZ.* 2 um"):
        assert_allclose(dc.read_pair(name, name)[2].spacing, 2)
    name = ome(*[(MU, sized(2, Plane={"PositionX": [x], "PositionY": [0]})) for x in (0, 90)])
    with pytest.warns(UserWarning, match="stage at 90"):
        dc.read_pair(name, name, frame=0, frame_b=1)


def test_a_turned_micrograph_keeps_its_pixels():
    turn = [(274, "H", 1, 6)]
    settings = {"imagej": True, "resolution": (2, 4), "metadata": {"unit": "um"}}
    tifffile.imwrite("a.tif", MU, extratags=turn, **settings)
    grid = dc.read_pair("a.tif", "a.tif")[2]
    assert (grid.shape, grid.spacing) == ((48, 32), (0.5, 0.25))


def scan(name, sform=0, qform=0, slope=1):
    affine = np.diag([2.0, 3, 4, 1])
    image = nibabel.Nifti1Image(blob((5, 6, 7), (1, 2, 3)).astype("i2"), None)
    image.header.set_zooms((2, 3, 4))
    image.set_sform(affine if sform else None, sform)
    image.set_qform(affine if qform else None, qform)
    image.header.set_slope_inter(slope, 0)
    image.to_filename(name)
    return name


def test_nifti_without_forms_only_scales_its_indices():
    for codes in ({"sform": 2}, {"qform": 1}):
        mu, nu, grid = dc.read_pair(scan("a.nii"), scan("b.nii", **codes))
        assert_array_equal([mu, nu], [blob((5, 6, 7), (1, 2, 3))] * 2)
        assert_allclose(grid.origin, [-1, -1.5, -2])
    with pytest.warns(UserWarning, match="scanner.*MNI"):
        dc.read_pair(scan("a.nii", qform=1), scan("b.nii", sform=4))


def test_nifti_is_scaled_after_nodata():
    values = nibabel.load(scan("a.nii", slope=0.5)).get_fdata()
    assert values.max() == 127.5
    assert_array_equal(dc.read("a.nii", nodata=255), values * (values < 127))


@pytest.mark.parametrize("tag", [(34264, "d", 16, np.eye(4).ravel()), (33550, "d", 3, (1, -1, 0))])
def test_cells_at_their_own_indices_are_still_placed(tag):
    tifffile.imwrite("a.tif", MU, extratags=[tag])
    mu, _, grid = dc.read_pair("a.tif", "a.tif")
    assert_allclose(255 * mu, MU)
    assert (grid.origin, grid.length) == ((0, 0), MU.shape)


def test_a_rare_unit_prints_nothing(capfd):
    raster("a.tif", crs=LAMBERT.format(10, "km"))
    capfd.readouterr()
    environment = dict(os.environ)
    dc.read("a.tif")
    assert capfd.readouterr().err == "" and os.environ == environment


def test_a_frame_is_a_page_where_no_axis_is_named():
    values = np.random.default_rng(0).random((2, 5, 6, 7))
    tifffile.imwrite("a.tif", values)
    assert_array_equal(dc.read("a.tif", frame=7), values[1, 2])
    assert_array_equal(dc.read("a.tif", select={"page": 1}), values[1])
    with pytest.raises(ValueError, match="page.*--select"):
        dc.read("a.tif")
