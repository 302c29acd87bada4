"""The explorer and the notebooks in a real JupyterLab.

Needs the browser extra, and Chromium on the PATH.
"""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import numpy as np
import pytest

import dualot_cvx as dc

pytestmark = pytest.mark.browser

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PICTURE = "docs/figures/explorer.png"
PATIENCE = 180_000  # milliseconds; the first solve may compile


def write_notebook(path, cell):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), path)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The README's `jupyter lab notebooks`, in a copy. It gives the address of a notebook."""
    clone = tmp_path_factory.mktemp("clone")
    folder = shutil.copytree(ROOT / "notebooks", clone / "notebooks")
    shutil.copytree(ROOT / "docs" / "figures", clone / "docs" / "figures")
    code, text = nbformat.v4.new_code_cell, nbformat.v4.new_markdown_cell
    write_notebook(folder / "explorer.ipynb", code("import dualot_cvx as dc\ndc.explore()"))
    write_notebook(folder / "outside.ipynb", text(f"![Not served](../{PICTURE})"))

    token, home = secrets.token_hex(16), clone / "jupyter"
    settings = home / "lab/user-settings/@jupyterlab/notebook-extension/tracker.jupyterlab-settings"
    settings.parent.mkdir(parents=True)
    settings.write_text('{"windowingMode": "none"}')  # draw the cells that are off the screen too
    folders = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR")
    env = os.environ | dict.fromkeys(folders, str(home)) | {"JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "jupyterlab", "notebooks"]
    command += [
        *("--no-browser", "--ip=127.0.0.1", "--allow-root"),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with subprocess.Popen(command, cwd=clone, env=env) as server:
        try:
            for _ in range(300):
                time.sleep(0.2)
                if (found := list(home.glob("jpserver-*.json"))) and found[0].stat().st_size:
                    break
            url = json.loads(found[0].read_text())["url"]
            yield lambda name: f"{url}lab/workspaces/{name}/tree/{name}.ipynb?token={token}"
        finally:
            server.terminate()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    assert chromium, "Install Chromium, and put it on the PATH."
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1450, "height": 1000})
    page.set_default_timeout(PATIENCE)
    yield page
    page.close()


def test_swapping_the_lagrangian_shows_the_right_cost(lab, page, tmp_path):
    page.goto(lab("explorer"))
    page.get_by_text("| Idle").wait_for()
    prompt = page.locator(".jp-InputPrompt").first
    for _ in range(20):  # the first key presses can come before the notebook listens
        page.locator(".jp-Cell .cm-content").first.click()
        page.keyboard.press("Control+Enter")
        page.wait_for_timeout(1000)
        if prompt.inner_text().strip("[ ]:\n"):
            break

    def shown(title, scheme="upwind"):
        """The cost and the exact cost, once the table is the one asked for."""
        table = page.locator(".widget-html", has_text=title).filter(has_text=f"{scheme},")
        table.wait_for()
        return [float(text) for text in table.locator("tbody tr > *").all_inner_texts()[:2]]

    def choose(label, option):
        page.get_by_label(label, exact=True).select_option(label=option)

    cost, exact = shown("Power(p=2")
    assert exact == pytest.approx(0.2**2 / 12, rel=1e-4) and cost == pytest.approx(exact, rel=0.03)

    # Drag the handle by a ninth of its track, which runs from 1 to 10.
    slider = page.locator(".widget-slider", has=page.get_by_text("p", exact=True))
    track, handle = (slider.locator(s).bounding_box() for s in (".noUi-base", ".noUi-handle"))
    x, y = handle["x"] + handle["width"] / 2, handle["y"] + handle["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + track["width"] / 9, y, steps=5)
    page.mouse.up()
    p = float(slider.locator(".widget-readout").inner_text())
    assert 2.7 < p < 3.3
    exact = 2 * 0.2**p / (p * (p + 1) * (p + 2))
    assert shown(f"Power(p={p}")[0] == pytest.approx(exact, rel=0.1)

    page.get_by_role("button", name="viscosity").click()
    problem = dc.cases.triangle().problem(256, lagrangian=dc.Power(p))
    papers = dc.solve(problem, solver="sweep").value
    assert shown(f"Power(p={p}", "viscosity")[0] == pytest.approx(papers, rel=3e-4)
    assert page.get_by_text("the scheme's blur").is_visible()

    page.get_by_role("button", name="accurate").click()
    choose("case", "bump(shift=0.2)")
    choose("L", "Arc length")
    assert shown("cp.hstack([1, v])")[0] == pytest.approx(np.hypot(1, 0.2) - 1, rel=0.01)
    choose("L", "Elastic net")
    assert shown("cp.norm1(v) / 10")[0] == pytest.approx(0.2 / 10 + 0.2**2 / 2, rel=0.01)
    page.get_by_text("Friction along each axis").wait_for()
    page.locator(".widget-vbox").first.screenshot(path=tmp_path / "explorer.png")


def image_widths(page, address, count):
    page.goto(address)
    images = page.locator(".jp-Notebook img:not(.cm-widgetBuffer)")
    images.nth(count - 1).wait_for(state="attached")
    page.wait_for_timeout(1500)  # JupyterLab rewrites the addresses after it has drawn the cell
    page.wait_for_function("[...document.images].every(image => image.complete)")
    return images.evaluate_all("images => images.map(image => image.naturalWidth)")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_has_no_broken_image(lab, page, path):
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    count = sum(any(kind.startswith("image/") for kind in data) for data in outputs)
    count += sum(cell.source.count("![") for cell in cells if cell.cell_type == "markdown")
    widths = image_widths(page, lab(path.stem), count)
    assert len(widths) == count > 0 and min(widths) > 0
    assert page.locator("mjx-merror").count() == 0


def test_an_image_outside_the_served_folder_is_seen_to_be_broken(lab, page):
    assert image_widths(page, lab("outside"), 1) == [0]
