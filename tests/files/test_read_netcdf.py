"""NetCDF and DataArrays: the same masses as their libraries give, where CF puts them."""

import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from writers import blob, centre_of, geotiff, rulers

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MU = blob((6, 8), (2, 3))
Y, X = rulers(MU)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def labelled(values=MU, **axes):
    """Each axis is its values, or those and their attributes."""
    axes = axes or {"y": Y, "x": X}
    coords = {n: (n, *(a if isinstance(a, tuple) else (a,))) for n, a in axes.items()}
    return xr.DataArray(values, coords, list(axes), "rho")


def saved(data, name="a.nc", **options):
    data.to_netcdf(name, **options)
    return name


@pytest.fixture(params=["file", "decoded", "raw"])
def given(request):
    """One file in each of the forms that a user may pass."""

    def given(name):
        if request.param == "file":
            return name
        return xr.load_dataset(name, decode_cf=request.param == "decoded")["rho"]

    return given


def write_raw(stored, kind="NETCDF4", fill_value=None, **attrs):
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        file.createDimension("x", len(stored))
        rho = file.createVariable("rho", stored.dtype, "x", fill_value=fill_value)
        rho.set_auto_maskandscale(False)
        rho.setncatts(attrs)
        rho[:] = stored


@pytest.mark.filterwarnings("ignore:variable 'rho' has multiple fill values")
@pytest.mark.parametrize(
    ("dtype", "stored", "attrs"),
    [
        ("i2", [1, -5, 30], {"fill_value": -5, "scale_factor": 0.25, "add_offset": 3.0}),
        ("i2", [1, 7, 30], {"scale_factor": np.float32(0.1), "add_offset": np.float32(2)}),
        ("i2", [1, 7, 30], {"valid_range": np.int16([2, 29]), "scale_factor": 10.0}),
        ("i2", [1, -32767, 30], {"scale_factor": 2.0}),
        ("i4", [1, 7, 30, 8], {"fill_value": 8, "missing_value": np.int32([1, 30])}),
        ("i1", [1, -2, -1], {"fill_value": -1, "_Unsigned": "true"}),
        (
            "i1",
            [1, -9, -2],
            {"fill_value": 5, "_Unsigned": "true", "valid_range": np.int8([0, -6])},
        ),
        ("f4", [1, 9.969209968386869e36, 3], {}),
        ("f4", [1, np.nan, 3], {"fill_value": np.nan}),
        ("f8", [1, -4, 300], {"valid_min": 0.0, "valid_max": 100.0}),
        ("f4", [1, 1e20, 3], {"missing_value": np.float32(1e20), "scale_factor": 2.0}),
    ],
)
def test_values_are_those_of_netcdf4(given, dtype, stored, attrs):
    write_raw(np.array(stored, dtype), **attrs)
    with netCDF4.Dataset("a.nc") as file:
        expected = file["rho"][:].astype(float)
    assert_array_equal(dc.read(given("a.nc")), expected.filled(0))
    if expected.count() > 1:
        assert_allclose(dc.read(given("a.nc"), invert=True), (expected.max() - expected).filled(0))


def test_every_byte_is_data_unless_declared(given):
    write_raw(np.uint8([1, 255, 3]))
    assert_array_equal(dc.read(given("a.nc")), [1, 255, 3])


def test_a_range_in_floats_bounds_the_unpacked_values(given):
    write_raw(np.int16([100, 300, 900]), scale_factor=0.5, valid_range=[0.0, 200.0])
    assert_array_equal(dc.read(given("a.nc")), [50, 150, 0])


def test_nodata_is_a_stored_value(given):
    write_raw(np.int16([2, 9999, 19998]), scale_factor=0.5)
    assert_array_equal(dc.read(given("a.nc"), nodata=9999), [1, 0, 9999])
    assert_array_equal(dc.read(given("a.nc"), nodata=4999.5), [1, 0, 9999])


def test_an_array_in_memory_has_no_declared_gaps():
    holed = labelled(np.where(MU > 200, np.nan, MU))
    with pytest.raises(ValueError, match="the DataArray rho: .*empty=0"):
        dc.read(holed)
    assert_array_equal(dc.read(holed, empty=0), np.nan_to_num(holed))
    assert np.isnan(holed).any()
    with pytest.warns(UserWarning, match="valid_range"):
        dc.read(labelled().assign_attrs(valid_range=[0, 100]))
    with pytest.raises(TypeError, match="one variable from a Dataset"):
        dc.read(holed.to_dataset())


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("history", [100, 5000])
def test_a_small_classic_file_is_read_unless_cut_short(kind, history):
    write_raw(np.float32([1, 2, 3]), kind, history="x" * history)
    assert_array_equal(dc.read("a.nc"), [1, 2, 3])
    Path("a.nc").write_bytes(Path("a.nc").read_bytes()[:-2])
    with pytest.raises(ValueError, match="cut short"):
        dc.read("a.nc")


def test_variables_that_describe_another_are_not_offered():
    rho = labelled().assign_attrs(cell_measures="area: size", ancillary_variables="flag error")
    dataset = rho.to_dataset().assign(size=labelled(), flag=labelled(), error=labelled())
    assert_array_equal(dc.read(saved(dataset)), MU)


def test_a_group_sees_the_coordinates_above_it():
    saved(labelled().coords.to_dataset())
    saved(labelled().drop_vars(["x", "y"]), mode="a", group="run/one")
    mu, _, grid = dc.read_pair("a.nc", "a.nc", variable="run/one/rho")
    assert_array_equal(mu, MU)
    assert_allclose(grid.axes[1], X)


@pytest.mark.parametrize(
    "attrs",
    [
        ({"axis": "X"}, {"axis": "Y"}),
        [{"standard_name": f"projection_{name}_coordinate"} for name in "xy"],
        ({"units": "degrees_east"}, {"units": "degreeN"}),
        ({"standard_name": "longitude"}, {"standard_name": "latitude"}),
        ({"_CoordinateAxisType": "GeoX"}, {}),
    ],
)
def test_axes_are_matched_by_their_attributes(given, attrs):
    other = labelled(MU.T[::-1], i=(X[::-1], attrs[0]), j=(Y, attrs[1]))
    mu, nu, _ = dc.read_pair(labelled(), given(saved(other)))
    assert_array_equal([mu, nu], [MU, MU])


@pytest.mark.parametrize(
    ("down", "up"),
    [
        (("k", {"positive": "down"}), ("k", {"positive": "UP"})),
        (("depth", {}), ("height", {})),
        (("lev", {"standard_name": "depth"}), ("z", {"positive": "up"})),
    ],
)
def test_a_depth_is_matched_with_a_height(down, up):
    a = labelled(MU, **{down[0]: (Y, down[1] | {"units": "m"}), "x": X})
    b = labelled(MU.T, **{"x": X, up[0]: (-Y / 1000, up[1] | {"units": "km"})})
    mu, nu, grid = dc.read_pair(a, b)
    assert_allclose([mu, nu], [MU, MU])
    assert_allclose(grid.axes[0], Y)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("m", "degrees"), ("m", "furlong"), ("days since 2000-01-01", "days since 2001-01-01")],
)
def test_units_that_cannot_be_converted_are_refused(ours, theirs):
    a, b = (labelled(MU[2], x=(X, {"units": unit})) for unit in (ours, theirs))
    with pytest.raises(ValueError, match=f"{ours}.*{theirs}.*--no-coordinates"):
        dc.read_pair(a, b)


@pytest.mark.parametrize(
    ("name", "axis", "wanted"),
    [
        ("level", ([850, 500], {"units": "hPa"}), 500),
        ("level", [850, 500], "500"),
        ("p", (np.float32([0.3, 0.1]), {"units": "Pa", "axis": "Z"}), 0.1),
        ("s", ([0.9, 0.5], {"positive": "down", "formula_terms": "sigma: s"}), 0.5),
        ("expver", ["0001", "0005"], "0005"),
        ("expver", ["0001", "0005"], 5),
        ("run", [3, 4], 4),
        ("wavelength", ([400, 500], {"units": "nm"}), 500),
        ("n", ([0.0, 6.0], {"axis": "T"}), 6),
        ("reftime", pd.to_datetime(["2020-01-31", "2020-02-29"]), "2020-02"),
        ("when", pd.to_datetime(["2020-01-31", "2020-02-29"]), np.datetime64("2020-02-29")),
        ("time", xr.date_range("2001-02-29", periods=2, calendar="360_day"), "2001-02-30"),
        ("step", pd.to_timedelta([0, 6], "h"), "6h"),
    ],
)
def test_an_axis_that_is_not_space_must_be_picked_along(name, axis, wanted):
    array = labelled(np.stack([MU[::-1], MU]), **{name: axis, "y": Y, "x": X})
    for source in (array, saved(array.transpose("y", name, "x"))):
        with pytest.raises(ValueError, match=f"'{name}'.*--frame.*--select {name}="):
            dc.read_pair(source, source)
        assert_array_equal(dc.read_pair(source, labelled(), select={name: wanted})[:2], [MU, MU])
        assert_array_equal(dc.read_pair(source, source, frame=1)[0], MU)


def test_frame_and_select_share_the_axes():
    values = np.random.default_rng(0).random((2, 3, 2, 6, 8))
    array = labelled(values, reftime=[0, 1], time=[0, 1, 2], level=[850, 500], y=Y, x=X)
    assert_array_equal(
        dc.read(array, frame=2, select={"reftime": 0, "level": 500}), values[0, 2, 1]
    )
    assert_array_equal(dc.read(array, frame=0, select={"reftime": 1, "time": 1}), values[1, 1, 0])
    assert_array_equal(dc.read(array[0, 0], coordinates=["level", "y", "x"]), values[0, 0])
    assert_array_equal(dc.read(array[0, 0, 0], frame=0), values[0, 0, 0])
    for source, options, message in [
        (array, {"frame": 0}, "'reftime' or 'time'.*--select"),
        (array[0], {"frame": 0}, "--select level="),
        (array[0, 0], {"select": {"level": 700}}, "850, 500"),
        (array[0, 0, 0], {"select": {"level": 500}}, "'level' is 500 at 0 places"),
        (array[0, 0, 0], {"select": {"levle": 850}}, "no axis 'levle'"),
        (array[0, 0], {"select": {"level": [500]}}, "one value for each name"),
    ]:
        with pytest.raises(ValueError, match=message):
            dc.read_pair(source, source, **options)


def test_a_height_is_space_and_time_alone_is_an_abscissa(given):
    volume = labelled(np.stack([MU] * 3), depth=([1, 3, 5], {"units": "m"}), y=Y, x=X)
    assert dc.read_pair(volume, given(saved(volume)))[2].spacing == (2, 2, 2)
    signal = saved(labelled(MU[2], time=pd.date_range("2020-01-01", periods=8, freq="2D")), "b.nc")
    assert_allclose(dc.read_pair(signal, given(signal))[2].axes[0], 2 * np.arange(8))


def with_bounds(values, cells, **attrs):
    dataset = labelled(values, x=(np.mean(cells, axis=1), {"bounds": "cells"})).to_dataset()
    return dataset.assign(cells=(("x", "side"), cells), rho=dataset.rho.assign_attrs(attrs))


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]])
@pytest.mark.parametrize("last", [10, 40])
def test_bounds_give_the_cells(given, order, last):
    cells = np.array([[0, 1], [1, 2], [2, 10], [last, 100]])[order]
    source = given(saved(with_bounds(np.ones(4), cells)))
    mu, _, grid = dc.read_pair(source, source)
    widths = np.ptp(cells, axis=1)
    assert_allclose([mu.sum(), *grid.origin, *grid.length], [widths.sum(), 0, 100])
    assert_allclose(centre_of(mu, grid), np.average(cells.mean(axis=1), weights=widths), rtol=1e-3)


def test_sums_over_cells_are_masses_and_bad_bounds_are_named():
    cells = np.array([[0, 1], [1, 2], [2, 10], [10, 100]])
    name = saved(with_bounds(np.ones(4), cells, cell_methods="time: mean x: sum"))
    assert_allclose(dc.read_pair(name, name)[0].sum(), 4)
    assert_allclose(dc.read_pair(*[xr.load_dataset(name).rho[1:]] * 2)[2].length, 99)
    with pytest.warns(UserWarning, match="bounds 'cells' are absent"):
        dc.read_pair(*[with_bounds(np.ones(4), cells).rho] * 2, weigh="density")
    with pytest.raises(ValueError, match="'cells' overlap"):
        dc.read(saved(with_bounds(np.ones(4), np.add(cells, [0, 3]))))


def projected(mapping, name, scale=1.0, unit="m"):
    rho = labelled(y=(Y * scale, {"units": unit}), x=(X * scale, {"units": unit}))
    dataset = rho.assign_attrs(grid_mapping="crs").to_dataset().assign(crs=((), 0, mapping))
    return saved(dataset, name)


def test_projections_must_agree_however_they_are_spelled(given):
    zone_32, zone_33 = CRS(32632).to_cf(), CRS(32633).to_cf()
    keys = ("grid_mapping_name", "false_", "scale_factor", "longitude_of_c", "latitude_of")
    bare = {key: value for key, value in zone_33.items() if key.startswith(keys)}
    geotiff("a.tif", MU)
    b = given(projected(bare, "b.nc", 1e-3, "km"))
    assert_allclose(dc.read_pair("a.tif", b)[:2], [MU, MU])
    with pytest.raises(ValueError, match="different systems.*EPSG:32632"):
        dc.read_pair(b, given(projected(zone_32, "c.nc")))


def test_an_unknown_projection_equals_only_itself():
    a, b = (projected({"grid_mapping_name": "ours", "n": n}, f"{n}.nc") for n in (1, 2))
    assert_array_equal(dc.read_pair(a, a)[0], MU)
    with pytest.raises(ValueError, match="different systems.*n=1.*n=2"):
        dc.read_pair(a, b)
    with pytest.warns(UserWarning, match="grid_mapping 'crs' is absent"):
        dc.read_pair(a, labelled().assign_attrs(grid_mapping="crs"))


def test_places_that_lie_on_no_straight_grid():
    lon, lat = np.meshgrid(X, Y)
    curved = labelled().assign_coords(lon=(("y", "x"), lon + lat), lat=(("y", "x"), lat))
    for source in (curved, saved(curved.drop_vars(["x", "y"]))):
        with pytest.raises(ValueError, match="placed by .*'lon'.*regrid"):
            dc.read_pair(source, source)
    with pytest.raises(ValueError, match="compress"):
        dc.read(labelled(MU[2], land=(np.arange(8), {"compress": "y x"})))
    x, y, weights = np.random.default_rng(0).random((3, 30))
    stations = labelled(weights, n=np.arange(30)).assign_coords(x=("n", x), y=("n", y))
    mu, _, grid = dc.read_pair(saved(stations), stations)
    assert_allclose(centre_of(mu, grid), np.average([x, y], 1, weights))


def test_xarray_is_named_with_its_extra(monkeypatch):
    solution, name = dc.solve(dc.Problem(MU, MU[:, ::-1], scheme="upwind")), saved(labelled())
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ValueError, match=r"xarray.*\[formats\]"):
        dc.read(name)
    with pytest.raises(ImportError, match=r"xarray.*\[formats\]"):
        solution.to_xarray()


def test_a_solution_goes_to_xarray_and_back():
    mu, nu, grid = dc.read_pair(labelled(), labelled(MU[:, ::-1]))
    solution = dc.solve(dc.Problem(mu, nu, grid=grid, scheme="upwind"))
    path = xr.load_dataset(saved(solution.to_xarray()))
    assert path.velocity.dims == ("time", "component", "x1", "x2")
    assert_array_equal(path.time, solution.times)
    assert_array_equal([path.mass, path.potential], [solution.mass, solution.potential])
    assert_array_equal(path.velocity[1:], solution.velocity)
    start, end, same = dc.read_pair(path.mass, path.mass, frame=0, frame_b=len(path.time) - 1)
    assert_allclose([start, end], [mu / mu.sum(), nu / nu.sum()], atol=1e-12)
    assert same == grid


def test_longitude_beside_an_index_places_the_cells():
    numbered = labelled(j=np.arange(6), i=np.arange(8))
    array = numbered.assign_coords(lat=("j", Y), lon=("i", X))
    grid = dc.read_pair(array, saved(array))[2]
    assert (grid.latitude, grid.spacing) == (0, (2, 2))


def test_dimensions_with_no_coordinates_go_by_their_names():
    bare = labelled().drop_vars(["x", "y"])
    assert_array_equal(dc.read_pair(bare, saved(bare.T))[:2], [MU, MU])
    with pytest.warns(UserWarning, match="first file has no coordinates"):
        assert_array_equal(dc.read_pair(bare.T, labelled())[:2], [MU, MU])


def test_a_square_in_plain_hdf5():
    with h5py.File("a.h5", "w") as file:
        file["rho"] = MU[:, :6]
    assert_array_equal(dc.read("a.h5"), MU[:, :6])


def test_intervals_are_cells():
    counts = labelled(np.ones(100), x=np.arange(100) + 0.5).groupby_bins("x", [0, 1, 10, 100])
    mu, _, grid = dc.read_pair(*[counts.mean()] * 2)
    assert_allclose([mu.sum(), *grid.length], 100)


@pytest.mark.parametrize(("calendar", "days"), [("standard", 60), ("noleap", 59)])
def test_dates_from_different_epochs_line_up(calendar, days):
    def signal(times, unit):
        return labelled(MU[2], time=(times, {"units": unit, "calendar": calendar}))

    a = signal(np.arange(8.0), "days since 2000-03-01")
    b = signal(24.0 * (days + np.arange(8)) - 6, "hours since 2000-1-1 06:00:00")
    mu, nu, grid = dc.read_pair(a, b)
    assert_allclose([mu, nu, grid.axes[0]], [MU[2], MU[2], range(8)], atol=1e-9)


def test_the_dates_of_a_table_line_up_with_a_time_axis():
    pd.Series(MU[2], pd.date_range("2000-01-03", periods=8, name="date"), name="n").to_csv("a.csv")
    b = labelled(MU[2], time=(np.arange(2.0, 10), {"units": "days since 2000-01-01"}))
    assert_allclose(dc.read_pair("a.csv", b)[:2], [MU[2]] * 2)


def test_a_section_by_level_is_a_picture_but_an_ensemble_is_not():
    section = labelled(level=np.arange(6), x=X)
    with pytest.warns(UserWarning, match="'level' counts as space"):
        assert_array_equal(dc.read(section), MU)
    with pytest.raises(ValueError, match="--select member="):
        dc.read(section.rename(level="member"))
