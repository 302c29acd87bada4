"""Builds these pages into a site: sphinx-build -W docs build/site"""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx

import dualot_cvx as dc

project = "dualot_cvx"
release = dc.__version__
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = False
html_copy_source = False

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only
toc_object_entries = False

default_role = "literal"  # docstrings mark code with single backticks
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["torch"]
napoleon_custom_sections = [("Attributes", "params_style")]  # one entry may hold several names
napoleon_use_param = False
add_module_names = False

_MARKUP = r"(`[^`]*`)|\||(?<= )\*(?=shape|grid\.)"  # but not within backticks
NAMES = [
    *(name for name in dc.__all__ if not inspect.ismodule(getattr(dc, name))),
    *(f"cases.{name}" for name in dc.cases.__all__),
    *(f"plot.{name}" for name in dc.plot.__all__),
    "torch.cost",
]


def write_api_pages(app: Sphinx) -> None:
    """A page for each public name, in a folder that Git ignores."""
    folder, pages = Path(app.srcdir) / "api", {}
    for name in sorted(NAMES, key=lambda name: ("." in name, name.lower())):
        module, _, last = f"dualot_cvx.{name}".rpartition(".")
        # `Static` and `static` must not share a file where names ignore case.
        page, directive = name, f"autofunction:: {last}"
        if last[0].isupper():
            page, directive = f"{name}-class", f"autoclass:: {last}\n   :members:"
        pages[page] = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: {module}\n.. {directive}\n"
    listed = "".join(f"   {page}\n" for page in pages)
    pages["index"] = f"Every name\n==========\n\n.. toctree::\n\n{listed}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for page, text in pages.items():
        (folder / f"{page}.rst").write_text(text, encoding="utf-8")


def escape_formulas(app: Sphinx, *context: Any) -> None:
    """In a docstring, |v| is a length and *shape a tuple, not markup."""
    lines = context[-1]
    lines[:] = [re.sub(_MARKUP, lambda found: found[1] or "\\" + found[0], line) for line in lines]


def hide_private_arguments(app: Sphinx, *context: Any) -> tuple[str | None, str | None]:
    signature, returned = context[-2:]
    return signature and re.sub(r"(, \*)?, _\w+(=(\(\)|[\w.]+))?", "", signature), returned


def link_names(app: Sphinx, tree: nodes.document) -> None:
    """Code that is a public name, or a call of one, leads to that name's page."""
    for code in list(tree.findall(nodes.literal)):
        name = code.astext().removeprefix("dc.").partition("(")[0]
        if name in NAMES and not isinstance(code.parent, nodes.reference | nodes.inline):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=f"dualot_cvx.{name}")
            code.replace_self(link)
            link.append(code)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_api_pages)
    app.connect("autodoc-process-docstring", escape_formulas)
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("doctree-read", link_names)
