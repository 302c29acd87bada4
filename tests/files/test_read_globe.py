"""Longitude and latitude put two fields on the sphere."""

import json
import shlex
import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import dualot_cvx as dc
from dualot_cvx.__main__ import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LAT, LON = np.arange(-85.0, 90, 10), np.arange(0.0, 360, 10)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        with warnings.catch_warnings(action="default", category=UserWarning):
            assert main([*shlex.split(command), "--json"]) == status
        out, err = capsys.readouterr()
        return json.loads(out or "{}") | {"said": err}

    return run


def field(values, lat=LAT, lon=LON):
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), "rho")


def spot(north, east, lat=LAT, lon=LON, width=8.0):
    apart = (lat[:, None] - north) ** 2 + ((lon - east + 180) % 360 - 180) ** 2
    return field(np.exp(-apart / (2 * width**2)).round(4), lat, lon)


def signed(array):
    return array.assign_coords(lon=(array.lon + 180) % 360 - 180)


def mean_longitude(masses, grid):
    turns = np.exp(1j * np.radians(grid.nodes[1 - grid.latitude]))
    return np.degrees(np.angle((masses * turns).sum())) % 360


def closed(array):
    return xr.concat([array, array[:, :1].assign_coords(lon=array.lon[:1] + 360)], "lon")


FORMS = {
    "signed": lambda a: signed(a).sortby("lon"),
    "unsorted": signed,
    "turned": lambda a: signed(a).sortby("lon").T[::-1, ::-1],
    "closed": closed,
    "a turn on": lambda a: a.assign_coords(lon=a.lon + 360),
    "west": lambda a: a.assign_coords(lon=("lon", -a.lon.data, {"units": "degrees_west"})),
    "radians": lambda a: a.assign_coords(
        {name: (name, np.radians(a[name].data), {"units": "radians"}) for name in a.dims}
    ),
    "degrees": lambda a: a.assign_coords(
        {name: a[name].assign_attrs(units="degrees") for name in a.dims}
    ),
    "prefixed": lambda a: a.rename(lon="nav_lon", lat="nav_lat").T,
    "unnamed": lambda a: signed(a).sortby("lon").rename(lon="x", lat="y"),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_global_field_is_itself_in_any_convention(form):
    a = field(np.random.default_rng(0).random((18, 36)))
    mu, nu, grid = dc.read_pair(a, FORMS[form](a))
    assert_allclose([mu, nu], [a, a], rtol=1e-12)
    assert (grid.latitude, grid.wraps) == (0, (False, True))
    assert_allclose(np.concatenate(grid.axes), [*LAT, *LON], atol=1e-9)
    mu, nu, _ = dc.read_pair(FORMS[form](a), a)
    assert_allclose(mu, nu, rtol=1e-12)


def test_single_precision_and_bounds_at_the_poles_keep_the_cells():
    lat, lon = np.linspace(-90, 90, 7), np.float32(np.arange(1200) * 0.3)
    a = field(np.random.default_rng(0).random((7, 1200)), lat, lon)
    dataset = a.to_dataset().assign(
        lat_bnds=(("lat", "side"), np.clip(lat[:, None] + [-15, 15], -90, 90)),
        lon_bnds=(("lon", "side"), (lon[:, None] + [-0.15, 0.15]) % 360),
    )
    dataset.lat.attrs["bounds"], dataset.lon.attrs["bounds"] = "lat_bnds", "lon_bnds"
    dataset.to_netcdf("a.nc")
    mu, nu, grid = dc.read_pair("a.nc", signed(a))
    assert_allclose([mu, nu], [a, a])
    assert grid.wraps == (False, True)


@pytest.mark.parametrize("size", [None, 20, 200])
@pytest.mark.parametrize("weigh", ["mass", "density"])
@pytest.mark.parametrize("lon", [np.arange(-177.0, 180, 6), np.arange(-40.0, 41, 4)])
def test_other_cells_keep_their_mass_across_the_seam_and_the_poles(size, weigh, lon):
    a, b = spot(80, 350, np.linspace(-90, 90, 19)), spot(-85, 3, lon=lon)
    for first, second in ((a, b), (b, a)):
        mu, nu, grid = dc.read_pair(first, second, size=size, weigh=weigh)
        assert grid.wraps == (False, True)
    assert_allclose([mean_longitude(mu, grid), mean_longitude(nu, grid)], [3, 350], atol=2.5)
    if weigh == "mass":
        assert_allclose([mu.sum(), nu.sum()], [b.sum(), a.sum()])


@pytest.mark.parametrize("form", ["unsorted", "signed", "table"])
@pytest.mark.parametrize("middle", [180, 360])
def test_a_box_across_a_seam_is_whole(form, middle):
    lon = np.arange(-19.0, 20, 2) + middle
    a = spot(0, middle - 3, np.arange(-9.0, 10, 2), lon)
    b = signed(a) if middle == 180 else a.assign_coords(lon=lon % 360)
    if form == "table":
        b.to_dataframe().to_csv(b := "b.csv")
    for first, second in ((a, b), (b, a)):
        ordered = [x.sortby("lon") if form == "signed" else x for x in (first, second)]
        mu, nu, grid = dc.read_pair(*ordered)
        assert_allclose(grid.length[1 - grid.latitude], 40)
        assert_array_equal([mu, nu], [a.T if grid.latitude else a] * 2)


def test_distances_follow_great_circles():
    lat, lon = np.arange(55.0, 66), np.arange(0.0, 20)
    a, b = (spot(60, east, lat, lon, 1.0) for east in (5, 13))
    arc = np.degrees(np.arccos(0.75 + 0.25 * np.cos(np.radians(8))))
    for radius, length in ((None, arc), (6371, 6371 * np.radians(arc))):
        mu, nu, grid = dc.read_pair(a, b, radius=radius)
        assert dc.static(mu, nu, grid=grid).distance == pytest.approx(length, rel=3e-3)
    near = np.arange(-20.0, 21, 10)
    mu, nu, grid = dc.read_pair(spot(0, 330, near, 330 + near), spot(0, 30, near, 30 + near))
    assert grid.length[1] == 110
    assert dc.static(mu, nu, grid=grid).distance == pytest.approx(60, rel=0.02)


def test_a_density_is_weighed_by_true_areas():
    ones = field(np.ones((19, 36)), np.linspace(-90, 90, 19))
    mu, _, _ = dc.read_pair(ones, ones, weigh="density", radius=2)
    assert_allclose([mu.sum(), mu[-1].sum()], 8 * np.pi * np.array([2, 1 - np.cos(np.radians(5))]))


def test_a_choice_that_moves_the_distance_is_said():
    a, b = spot(5, 40) + spot(65, 40), spot(5, 40)
    with pytest.warns(UserWarning, match="taken as a mass.*--weigh 'density'"):
        assert_array_equal(dc.read_pair(a, b)[0], a)
    dc.read_pair(a, b, weigh="mass")
    with pytest.warns(UserWarning, match="round the back"):
        dc.read_pair(spot(5, 30)[:, :32], spot(5, 280)[:, :32])
    with pytest.warns(UserWarning, match="one meridian"):
        dc.read_pair(closed(b) + np.eye(37)[-1], b, weigh="mass")


def test_what_is_no_map_of_the_sphere():
    a = spot(5, 40)
    volume = a.expand_dims(z=[1, 2, 3])
    with pytest.warns(UserWarning, match="count as flat.*--select"):
        assert dc.read_pair(volume, volume)[2].latitude is None
    assert dc.read_pair(volume, volume, select={"z": 2})[2].latitude == 0
    flat = a.rename(lat="y", lon="x")
    with pytest.raises(ValueError, match="--radius.*longitude and latitude"):
        dc.read_pair(flat, flat, radius=1)
    with pytest.raises(ValueError, match="reach 85000.*reproject"):
        dc.read_pair(a, flat.assign_coords(y=1000 * LAT))
    rotated = a.assign_coords(lat=("lat", LAT, {"standard_name": "grid_latitude"}))
    with pytest.raises(ValueError, match="displaced pole"):
        dc.read_pair(a, rotated)


@pytest.mark.parametrize("flags", ["", "--samples --column lon --column lat --weights n"])
@pytest.mark.parametrize(
    ("start", "end"), [([170, 171, 175], [-172, -171, -167]), ([-60, 20, 179], [-42, 38, 197])]
)
def test_points_go_the_short_way(run, flags, start, end):
    for name, lon in (("a.csv", start), ("b.csv", end)):
        rows = [f"{x},{y},1" for x, y in zip(lon, (0.3, -1, 0.1), strict=True)]
        np.savetxt(name, rows, "%s", header="lon,lat,n", comments="")
    result = run(f"static a.csv b.csv {flags}")
    assert result["distance"] == pytest.approx(18, rel=0.02)


@pytest.mark.slow
def test_the_shell_takes_a_radius_and_a_selection(run):
    lat, lon = np.arange(55.0, 66), np.arange(0.0, 20)
    for name, east in (("a.nc", 5), ("b.nc", 13)):
        spot(60, east, lat, lon, 1.0).expand_dims(level=[850, 500]).to_netcdf(name)
    files = "a.nc b.nc --select level=500"
    assert run(f"static {files} --radius 6371")["distance"] == pytest.approx(444.5, rel=3e-3)
    with pytest.raises(SystemExit):
        run("static a.nc b.nc --select level")
    assert "Leave one" in run(f"static {files} --radius 1 --length 20", status=2)["said"]
    flat = run(f"static {files} --length 20")
    assert flat["distance"] == pytest.approx(8, rel=1e-3) and "count as flat" in flat["said"]


@pytest.mark.parametrize(
    ("headings", "sign"),
    [("lon (degrees),lat (degrees)", 1), ("Longitude [°W],Latitude [°S]", -1), ("lng,lat_deg", 1)],
)
def test_the_headings_of_a_table_say_which_way_they_count(headings, sign):
    a = spot(5, 40)[6:13, :9]
    rows = a.T.to_dataframe().reset_index().to_numpy() * [sign, sign, 1]
    np.savetxt("a.csv", rows, delimiter=",", header=f"{headings},n", comments="", encoding="utf-8")
    mu, nu, grid = dc.read_pair("a.csv", a)
    assert_allclose([mu, nu], [a.T, a.T])
    assert grid.latitude == 1


@pytest.mark.slow
def test_a_path_goes_round_a_wall_across_the_date_line(run):
    lat, lon = np.arange(-9.0, 10, 2), np.arange(161.0, 200, 2)
    spot(-5, 168, lat, lon, 2.0).to_netcdf("a.nc")
    signed(spot(-5, 192, lat, lon, 2.0)).to_netcdf("b.nc")
    globe = np.arange(-179.0, 180, 2)
    field(1.0 * ((lat[:, None] < 4) & (globe == -179)), lat, globe).to_netcdf("w.nc")
    free = run("static a.nc b.nc")
    walled = run("transport a.nc b.nc --walls w.nc --output out.npz")
    assert free["distance"] == pytest.approx(24, rel=0.05) and walled["distance"] > 29
    path = dc.load("out.npz").to_xarray()
    assert not path.mass.sel(lon=181, lat=slice(None, 3)).any()
    assert dc.read_pair(path.mass[0], path.mass[0])[2].latitude == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["transport --scheme viscosity", "transport --scheme staggered", "solve --length 12"]
)
def test_what_the_sphere_cannot_take_is_flat(run, command):
    lat, lon = np.arange(57.0, 64), np.arange(0.0, 12)
    spot(60, 3, lat, lon, 1.0).to_netcdf("a.nc"), spot(60, 8, lat, lon, 1.0).to_netcdf("b.nc")
    result = run(f"{command} a.nc b.nc --tol 1e-2 --boundary box")
    assert "flat" in result["said"] and result["distance"] > 4  # 2.5 on the sphere
