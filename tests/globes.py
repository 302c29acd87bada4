"""Grids on the sphere, and its geometry in code that the package does not share."""

import numpy as np

import dualot_cvx as dc


def globe(cell, *, poles=False, latitude=0, west=-180, **options):
    rows, extra = round(180 / cell), int(poles)
    shape, length = (rows + extra, 2 * rows), (180 + cell * extra, 360)
    origin, order = (-90 - cell * extra / 2, west), -1 if latitude else 1
    return dc.Grid(shape[::order], length[::order], origin[::order], latitude=latitude, **options)


def vectors(north, east):
    north, east = np.broadcast_arrays(np.radians(north), np.radians(east))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def vectors_of(grid, points):
    """For points of shape (2, ...), as in `grid.nodes`."""
    return vectors(points[grid.latitude], points[1 - grid.latitude])


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(axis=-1)))


def cap(grid, north, east, radius=24):
    def density(*point):
        away = degrees_between(vectors_of(grid, point), vectors(north, east))
        return np.maximum(1 - (away / radius) ** 2, 0)

    return grid.project(density)


def centre(grid, mass):
    return np.tensordot(mass, vectors_of(grid, grid.nodes), 2)


def slerp(a, b, t):
    angle = np.radians(degrees_between(a, b))[..., None]
    return (np.sin((1 - t) * angle) * a + np.sin(t * angle) * b) / np.sin(angle)
