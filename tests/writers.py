"""Write one 2-D array of masses in each format, on cells of side 2 with a corner at (100, 50).

Row 0 is the southernmost. Formats without coordinates hold the array alone.
"""

import gzip

import h5py
import netCDF4
import nibabel
import numpy as np
import openpyxl
import scipy.io
import tifffile
from PIL import Image

SIDE, WEST, SOUTH = 2.0, 100.0, 50.0


def blob(shape, centre, width=1.2):
    """Whole numbers up to 255, so that every format holds them exactly."""
    squares = sum((i - c) ** 2 for i, c in zip(np.indices(shape), centre, strict=True))
    return np.round(255 * np.exp(-squares / (2 * width**2)))


def centre_of(masses, grid):
    return np.array([np.average(x, weights=masses) for x in grid.nodes])


def rulers(masses):
    rows, columns = masses.shape
    return SOUTH + SIDE * (np.arange(rows) + 0.5), WEST + SIDE * (np.arange(columns) + 0.5)


def records(masses):
    y, x = np.meshgrid(*rulers(masses), indexing="ij")
    return np.column_stack([x.ravel(), y.ravel(), masses.ravel()])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


def esri(path, masses, west=WEST, side=SIDE):
    header = (
        f"ncols {masses.shape[1]}\nnrows {len(masses)}\nxllcorner {west}\nyllcorner {SOUTH}\n"
        f"cellsize {side}\nNODATA_value -9999"
    )
    np.savetxt(path, masses[::-1], "%g", header=header, comments="")


def geotiff(path, masses, nodata=None, epsg=32633, is_point=False, **options):
    inset = SIDE / 2 * is_point
    tags = [
        (33550, "d", 3, (SIDE, SIDE, 0)),
        (33922, "d", 6, (0, 0, 0, WEST + inset, SOUTH + SIDE * len(masses) - inset, 0)),
        (34735, "H", 12, (1, 1, 0, 2, 1025, 0, 1, 1 + is_point, 3072, 0, 1, epsg)),
        *([] if nodata is None else [(42113, "s", 0, str(nodata))]),
    ]
    tifffile.imwrite(path, masses[::-1], extratags=tags, **options)


def netcdf(path, masses, kind="NETCDF4", unit="m", scale=1.0, **options):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("time", None)
        for name, ruler in zip("yx", rulers(masses[0] if masses.ndim > 2 else masses), strict=True):
            file.createDimension(name, len(ruler))
            file.createVariable(name, "f8", name)[:] = scale * ruler
            file[name].units = unit
        rain = file.createVariable("rain", "f4", ("time", "y", "x"), **options)
        rain[:] = masses.reshape(-1, *masses.shape[-2:])


def nifti(path, masses, kind=nibabel.Nifti1Image):
    """With x falling, as radiologists store it."""
    y, x = rulers(masses)
    affine = np.array([[-SIDE, 0, 0, x[-1]], [0, SIDE, 0, y[0]], [0, 0, 1, 7], [0, 0, 0, 1]])
    kind(masses.T[::-1, :, None].astype("f4"), affine).to_filename(path)


def matlab_hdf5(path, masses):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("rho", data=masses.T).attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def _pivot(path, masses):
    y, x = rulers(masses)
    np.savetxt(
        path, np.column_stack([y, masses]), header=" ".join(["y", *map(str, x)]), comments=""
    )


def _gzipped(path, masses):
    with gzip.open(path, "wb") as file:
        np.savetxt(file, masses, "%.1f")


def _meshed(path, masses):
    x, y = np.meshgrid(*rulers(masses)[::-1])
    np.savez(path, X=x, Y=y, rho=masses)


def _with_rulers(masses):
    return dict(zip(("y", "x", "rho"), (*rulers(masses), masses), strict=True))


BARE = {
    "grid.csv": lambda path, m: np.savetxt(path, m, "%.1f", ","),
    "grid.txt.gz": _gzipped,
    "grid.npy": np.save,
    "grid.npz": lambda path, m: np.savez_compressed(path, rho=m, seed=3),
    "grid.mat": lambda path, m: scipy.io.savemat(
        path, {"rho": m, "note": "a"}, do_compression=True
    ),
    "sparse.mat": lambda path, m: scipy.io.savemat(path, {"rho": scipy.sparse.csc_array(m)}),
    "hdf5.mat": matlab_hdf5,
    "grid.xlsx": lambda path, m: workbook(path, notes=[["by us"]], data=m.tolist()),
    "grid.png": lambda path, m: Image.fromarray(m.astype("u1")).save(path),
    "u8.tif": lambda path, m: tifffile.imwrite(path, m.astype("u1")),
    "u16.tif": lambda path, m: tifffile.imwrite(path, m.astype(">u2"), compression="lzw"),
    "f64.tif": lambda path, m: tifffile.imwrite(path, m, bigtiff=True, tile=(16, 16)),
}
LOCATED = {
    "rows.csv": lambda p, m: np.savetxt(p, records(m), "%g", ",", header="x,y,value", comments=""),
    "rows.txt": lambda path, m: np.savetxt(path, records(m)),
    "rows.npy": lambda path, m: np.save(path, records(m)),
    "rows.xlsx": lambda path, m: workbook(path, data=[["x", "y", "n"], *records(m).tolist()]),
    "pivot.txt": _pivot,
    "rulers.npz": lambda path, m: np.savez(path, **_with_rulers(m)),
    "rulers.mat": lambda path, m: scipy.io.savemat(path, _with_rulers(m)),
    "mesh.npz": _meshed,
    "map.asc": esri,
    "map.tif": lambda path, m: geotiff(path, m.astype("f4")),
    "points.tif": lambda path, m: geotiff(path, m.astype("i2"), is_point=True, compression="zlib"),
    "map.nc": lambda path, m: netcdf(path, m, zlib=True),
    "classic.nc": lambda path, m: netcdf(path, m, "NETCDF3_CLASSIC"),
    "scan.nii": nifti,
    "scan.nii.gz": lambda path, m: nifti(path, m, nibabel.Nifti2Image),
}
WRITERS = BARE | LOCATED
NEEDS = {
    "mesh.npz": {"variable": "rho"},
    "rulers.npz": {"variable": "rho"},
    "rulers.mat": {"variable": "rho"},
}
