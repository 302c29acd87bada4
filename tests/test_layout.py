"""The floors of the package."""

import ast
from pathlib import Path

import dualot_cvx as dc

FLOORS = [
    {"_support", "_version"},
    {"_geometry", "_lagrangians", "_costs"},
    {"_schemes"},
    {"_model"},
    {"_programs", "_marches", "_results"},
    {"_solvers"},
    {"_tasks", "_studies", "cases"},
    {
        "_cli",
        "_files",
        "_plots",
        "plot",
        "_explorer",
        "torch",
        "_pickles",
        "_old_paths",
        "__main__",
        "__init__",
    },
]


def test_no_import_runs_upward():
    root = Path(dc.__file__).parent
    floor = {name: level for level, names in enumerate(FLOORS) for name in names}
    upward = []
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                upward += [(parts, x) for x in names if floor[x.split(".")[0]] > floor[parts[0]]]
    assert upward == []
