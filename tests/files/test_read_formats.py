"""Every format gives the same masses in the same place, or an error that says why not."""

import gzip
import sys
import tracemalloc
import zipfile
from pathlib import Path

import netCDF4
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from writers import (
    BARE,
    LOCATED,
    NEEDS,
    SIDE,
    SOUTH,
    WEST,
    WRITERS,
    blob,
    esri,
    geotiff,
    netcdf,
    workbook,
)

import dualot_cvx as dc
from dualot_cvx._files import limits

MU, NU = blob((12, 16), (5, 4)), blob((12, 16), (5, 10))


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, masses=MU, prefix=""):
    WRITERS[name](prefix + name, masses)
    return prefix + name


@pytest.mark.parametrize("name", BARE)
def test_without_coordinates_the_longest_side_is_1(name):
    mu, nu, grid = dc.read_pair(written(name), written(name, NU, "b_"))
    assert grid.shape == (12, 16) and not grid.periodic
    assert_allclose([*grid.origin, *grid.length], [0, 0, 0.75, 1], atol=1e-15)
    assert_allclose([mu / mu.max(), nu / nu.max()], [MU / 255, NU / 255])
    assert_array_equal(dc.read(name), mu)


@pytest.mark.parametrize("name", LOCATED)
def test_coordinates_agree_with_those_of_a_map(name):
    mu, nu, grid = dc.read_pair(
        written("map.asc", MU, "a_"), written(name, NU), **NEEDS.get(name, {})
    )
    assert_allclose([*grid.origin, *grid.spacing], [SOUTH, WEST, SIDE, SIDE])
    assert_allclose([mu, nu], [MU, NU])


def test_read_gives_a_map_north_first():
    for name in ("map.asc", "map.tif"):
        assert_array_equal(dc.read(written(name)), MU[::-1])


@pytest.mark.parametrize(
    "name", [n for n in WRITERS if n[:2] != "u8" and n not in ("grid.png", "u16.tif", "points.tif")]
)
def test_nan_is_empty_and_nodata_names_a_value(name):
    options, holed = NEEDS.get(name, {}), MU.copy()
    for mark, remedy in ((np.nan, {"empty": 0}), (-1.5, {"nodata": -1.5}), (-2, {"clip": True})):
        holed[5, 4] = mark
        with pytest.raises(
            ValueError, match=f"{name}: .*--{'clip|nodata' if mark < 0 else 'empty'}"
        ):
            dc.read_pair(written(name, holed), name, **options)
        assert dc.read_pair(name, name, **options, **remedy)[0].sum() == MU.sum() - 255


@pytest.mark.parametrize(
    ("dtype", "mark"),
    [("u1", 255), ("u2", 65535), ("i2", -32768), ("f4", np.nan), ("f4", "-3.40282e+38")],
)
def test_the_declared_no_data_of_a_tiff_has_no_mass(dtype, mark):
    stored = (MU // 2).astype(dtype)
    stored[:2] = np.finfo("f4").min if isinstance(mark, str) else mark
    geotiff("a.tif", stored, nodata=mark)
    for invert in (False, True):
        mu, _, _ = dc.read_pair("a.tif", "a.tif", invert=invert)
        assert not mu[:2].any() and mu[2:].any()
        assert (mu[5, 4] < mu[11, 15]) == invert


def test_an_undeclared_fill_is_not_inverted():
    tifffile.imwrite("a.tif", np.array([[-32768, 1, 5]], "i2"))
    with pytest.raises(ValueError, match="negative.*--nodata=-32768"):
        dc.read("a.tif", invert=True)
    assert_array_equal(dc.read("a.tif", invert=True, nodata=-32768), [[0, 4, 0]])


def test_the_declared_no_data_of_other_rasters_has_no_mass():
    holed = np.where(np.arange(12)[:, None] < 2, -9999, MU)
    esri("a.asc", holed, side=10)
    netcdf("a.nc", holed, fill_value=-9999)
    for name in ("a.asc", "a.nc"):
        mu, _, grid = dc.read_pair(name, name, invert=True)
        assert not mu[:2].any() and grid.spacing == ((10, 10) if "asc" in name else (2, 2))
        assert_array_equal(mu[2:], 255 - MU[2:])


def test_several_arrays_are_listed():
    np.savez("a.npz", before=MU, after=NU)
    scipy.io.savemat("a.mat", {"before": MU, "after": NU})
    workbook("a.xlsx", before=MU.tolist(), after=NU.tolist())
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("row", 12), file.createDimension("column", 16)
        for name, masses in (("before", MU), ("after", NU)):
            file.createVariable(name, "f8", ("row", "column"))[:] = masses
    for name in ("a.npz", "a.mat", "a.xlsx", "a.nc"):
        for wanted in (None, "during"):
            with pytest.raises(ValueError, match="--variable.*'before'.*'after'"):
                dc.read(name, variable=wanted)
        mu, nu, _ = dc.read_pair(name, name, variable="before", variable_b="after")
        assert_array_equal([mu, nu], [MU, NU])


def test_rulers_that_fit_either_axis_must_be_named():
    np.savez("a.npz", rho=MU[:, :12], x=np.arange(12), y=3 * np.arange(12))
    with pytest.raises(ValueError, match="--coordinates"):
        dc.read_pair("a.npz", "a.npz", variable="rho")
    grid = dc.read_pair("a.npz", "a.npz", variable="rho", coordinates=["y", "x"])[2]
    assert grid.spacing == (3, 1)


def test_time_is_not_an_axis():
    both = np.stack([MU, NU])
    netcdf("a.nc", both)
    tifffile.imwrite("a.tif", both.astype("f4"), imagej=True, metadata={"axes": "TYX"})
    nibabel.Nifti1Image(np.moveaxis(both, 0, -1)[:, :, None], np.eye(4)).to_filename("a.nii")
    for name in ("a.nc", "a.tif", "a.nii"):
        for frame in (None, 2):
            with pytest.raises(ValueError, match="2 frames.*--frame"):
                dc.read(name, frame=frame)
        assert_array_equal(dc.read_pair(name, name, frame=0, frame_b=1)[:2], both)


@pytest.mark.parametrize("ome", [False, True])
def test_a_calibrated_stack_is_a_volume(ome):
    volume = blob((5, 6, 7), (2, 2, 3)).astype("f4")
    if ome:
        sizes = {"PhysicalSizeZ": 3, "PhysicalSizeY": 0.25, "PhysicalSizeX": 0.5}
        tifffile.imwrite("a.tif", volume, ome=True, metadata={"axes": "ZYX", **sizes})
    else:
        settings = {"axes": "ZYX", "spacing": 3, "unit": "micron"}
        tifffile.imwrite("a.tif", volume, imagej=True, resolution=(2, 4), metadata=settings)
    mu, _, grid = dc.read_pair("a.tif", "a.tif")
    assert_array_equal(mu, volume)
    assert_allclose(grid.spacing, [3, 0.25, 0.5])


@pytest.mark.parametrize("layout", ["contig", "separate", "channels"])
def test_bands_are_variables(layout):
    bands = np.stack([MU, NU], axis=-1 if layout == "contig" else 0).astype("f4")
    if layout == "channels":
        tifffile.imwrite("a.tif", bands, imagej=True, metadata={"axes": "CYX"})
    else:
        tifffile.imwrite("a.tif", bands, photometric="minisblack", planarconfig=layout)
    with pytest.raises(ValueError, match="several bands.*--variable"):
        dc.read("a.tif")
    assert_array_equal(dc.read("a.tif", variable=1), NU)


def test_units_and_systems_must_agree():
    netcdf("m.nc", MU), netcdf("km.nc", MU, unit="kilometres", scale=1e-3)
    assert_allclose(dc.read_pair("m.nc", "km.nc")[:2], [MU, MU])
    geotiff("a.tif", MU), geotiff("b.tif", MU, epsg=32634)
    with pytest.raises(ValueError, match="EPSG:32633; EPSG:32634.*--no-coordinates"):
        dc.read_pair("a.tif", "b.tif")
    assert dc.read_pair("a.tif", "b.tif", coordinates=False)[2].length[1] == 1


def test_an_oblique_scan_keeps_its_distances():
    affine = np.diag([2.0, 2, 2, 1])
    affine[:2, :2] = [[1.6, -1.2], [1.2, 1.6]]
    volume = blob((5, 5, 5), (2, 2, 2))
    nibabel.Nifti1Image(volume, affine).to_filename("a.nii")
    affine[:2, 3] = 3 * affine[:2, 0]
    nibabel.Nifti1Image(volume, affine).to_filename("b.nii")
    mu, nu, grid = dc.read_pair("a.nii", "b.nii")
    assert_allclose(grid.spacing, 2, rtol=1e-6)
    assert_allclose([mu[:5], nu[3:]], [volume, volume])
    nibabel.Nifti1Image(volume, np.eye(4)).to_filename("b.nii")
    with pytest.raises(ValueError, match="different systems"):
        dc.read_pair("a.nii", "b.nii")


@pytest.mark.parametrize(
    ("name", "library"),
    [
        ("map.nc", "netCDF4"),
        ("scan.nii", "nibabel"),
        ("grid.xlsx", "openpyxl"),
        ("hdf5.mat", "h5py"),
    ],
)
def test_a_missing_library_names_the_extra(monkeypatch, name, library):
    written(name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=rf"{library}.*dualot-cvx\[formats\]"):
        dc.read(name)


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith((".csv", ".txt"))])
def test_a_file_that_is_cut_short_is_bad_content(name):
    content = Path(written(name)).read_bytes()
    for share in (0.1, 0.5, 0.7):
        Path(name).write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match=f"{name}: "):
            dc.read_pair(name, name, **NEEDS.get(name, {}))


def test_a_part_of_no_known_type_does_not_reach_scipy():
    scipy.io.savemat("a.mat", {"rho": MU})
    content = bytearray(Path("a.mat").read_bytes())
    content[content.index(b"rho") + 4] = 200
    Path("a.mat").write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        dc.read("a.mat")


def test_a_stack_that_lost_pages_is_not_read_in_part():
    with tifffile.TiffWriter("a.tif") as file:
        for _ in range(6):
            file.write(MU, metadata=None)
    assert dc.read("a.tif").shape == (6, 12, 16)
    with tifffile.TiffFile("a.tif") as file:
        end = file.pages[4].offset
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:end])
    with pytest.raises(ValueError, match="damaged"):
        dc.read("a.tif")


@pytest.mark.parametrize("name", [n for n in WRITERS if not n.endswith((".csv", ".txt", ".png"))])
def test_the_limits_hold_in_every_format(monkeypatch, name):
    written(name)
    for limit in ("MAX_PIXELS", "MAX_ARRAY_CELLS", "MAX_TABLE_CELLS"):
        monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(ValueError, match="exceed the limit of 100"):
        dc.read_pair(name, name, **NEEDS.get(name, {}))


@pytest.mark.parametrize("suffix", ["npz", "mat", "tif", "nc", "nii.gz", "csv.gz", "xlsx"])
def test_a_compressed_file_is_refused_before_it_is_unpacked(monkeypatch, suffix):
    name, zeros = f"a.{suffix}", np.zeros((1500, 1500))
    if suffix == "xlsx":
        workbook(name, data=[[1, 2, 3]])
        with zipfile.ZipFile(name, "a", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("xl/sharedStrings.xml.more", zeros.tobytes())
    else:
        {
            "npz": BARE["grid.npz"],
            "mat": BARE["grid.mat"],
            "tif": lambda path, m: tifffile.imwrite(path, m, compression="zlib"),
            "nc": LOCATED["map.nc"],
            "nii.gz": LOCATED["scan.nii.gz"],
            "csv.gz": lambda path, m: Path(path).write_bytes(
                gzip.compress(b"0,0,0,0\n" * m.size, 1)
            ),
        }[suffix](name, zeros)
    for limit in ("MAX_PIXELS", "MAX_ARRAY_CELLS", "MAX_FILE_BYTES"):
        monkeypatch.setattr(limits, limit, 10**6)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="exceed the limit"):
            dc.read(name)
        assert tracemalloc.get_traced_memory()[1] < zeros.nbytes / 3
    finally:
        tracemalloc.stop()
