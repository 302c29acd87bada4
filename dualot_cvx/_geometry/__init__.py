"""The grid, its faces and its differences."""
