"""The explorer and the notebooks in a real JupyterLab.

Needs the browser extra, and Chromium on the PATH.
"""

import json
import os
import re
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
PATIENCE = 90_000  # milliseconds; the first solve may compile
CELLS = {
    **dict.fromkeys(("explorer", "advice"), "import dualot_cvx as dc\ndc.explore()"),
    "openings": """
import numpy as np
import dualot_cvx as dc
x = dc.Grid(100, boundary="box").axes[0]
display(dc.explore(*(np.exp(-500 * (x - centre) ** 2) for centre in (0.15, 0.85))))
display(dc.explore(*np.random.default_rng(0).random((2, 12))))
display(dc.explore(scheme=dc.Upwind(speed=1, clamp=2)))
display(dc.explore(lagrangian=dc.Quadratic(np.diag([1, 2]))))
display(dc.explore("maze"))""",
    "first": """
import os, time
os.environ["NUMBA_CACHE_DIR"] = os.path.abspath("empty")
import dualot_cvx as dc
from numba.core import event
compiling, started = [], time.perf_counter()
with event.install_timer("numba:compile", compiling.append):
    display(dc.explore())
print("besides compiling:", time.perf_counter() - started - compiling[0])""",
    "bars": """
import dualot_cvx as dc
problem = dc.cases.triangle().problem(1024, lagrangian=dc.Power(10))
dc.solve(problem, solver="admm", time_limit=2.5)  # long enough for a bar to come unasked
dc.solve(dc.cases.cosine().problem(16), progress=True)
print("done")""",
}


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
    for name, source in CELLS.items():
        write_notebook(folder / f"{name}.ipynb", code(source.strip()))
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


def run(page, address):
    """Open a notebook, run its one cell, and give the cell's outputs."""
    page.goto(address)
    page.get_by_text("| Idle").wait_for()
    prompt = page.locator(".jp-InputPrompt").first
    for _ in range(20):  # the first key presses can come before the notebook listens
        page.locator(".jp-Cell .cm-content").first.click()
        page.keyboard.press("Control+Enter")
        page.wait_for_timeout(1000)
        if prompt.inner_text().strip("[ ]:\n"):
            break
    page.locator(".jp-InputPrompt", has_text="[1]").wait_for()
    return page.locator(".jp-OutputArea").first


def shown(within, title, scheme="upwind"):
    """The cells of each row, once the table is the one asked for."""
    table = within.locator(".widget-html", has_text=title).filter(has_text=f"{scheme},")
    table.wait_for()
    rows = (line.split("\t") for line in table.locator("tbody tr").all_inner_texts())
    return {name: cells for name, *cells in rows}


def number(within, title, row="scheme", column=0, scheme="upwind"):
    return float(shown(within, title, scheme)[row][column])


def choose(page, label, option):
    page.get_by_label(label, exact=True).select_option(label=option)


def drag(page, label, value):
    """Drag a slider's handle to the right, and let go when its readout has reached `value`."""
    slider = page.locator(".widget-slider", has=page.get_by_text(label, exact=True))
    track, handle = (slider.locator(s).bounding_box() for s in (".noUi-base", ".noUi-handle"))
    x, y = handle["x"] + handle["width"] / 2, handle["y"] + handle["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    for pixels in range(int(track["width"]) + 2):
        page.mouse.move(x + pixels, y)
        if (reached := float(slider.locator(".widget-readout").inner_text())) >= value:
            break
    page.mouse.up()
    return reached


def opacity(page):
    return float(page.locator(".widget-image").evaluate("image => getComputedStyle(image).opacity"))


def test_swapping_the_lagrangian_shows_the_right_cost(lab, page, tmp_path):
    output = run(page, lab("explorer"))
    cost, exact = (number(page, "Power(p=2", row) for row in ("scheme", "exact"))
    assert exact == pytest.approx(0.2**2 / 12, rel=1e-4) and cost == pytest.approx(exact, rel=0.03)
    assert output.locator("img").count() == 1  # the figure for other viewers is not shown too

    p = drag(page, "p", 3)
    assert 2.7 < p < 3.3
    exact = 2 * 0.2**p / (p * (p + 1) * (p + 2))
    assert number(page, f"Power(p={p}") == pytest.approx(exact, rel=0.1)
    page.get_by_text("Solving").wait_for(state="detached")
    page.wait_for_timeout(2000)  # the figure follows the table
    page.locator(".widget-vbox").first.screenshot(path=tmp_path / "explorer.png")

    page.get_by_role("button", name="viscosity").click()
    problem = dc.cases.triangle().problem(256, lagrangian=dc.Power(p))
    papers = dc.solve(problem, solver="sweep").value
    assert number(page, f"Power(p={p}", scheme="viscosity") == pytest.approx(papers, rel=3e-4)
    page.get_by_text("the scheme's blur").wait_for()

    page.get_by_role("button", name="accurate").click()
    choose(page, "case", "bump(shift=0.2)")
    choose(page, "L", "Arc length")
    assert number(page, "cp.hstack([1, v])") == pytest.approx(np.hypot(1, 0.2) - 1, rel=0.01)
    choose(page, "L", "Elastic net")
    assert number(page, "cp.norm1(v) / 10") == pytest.approx(0.2 / 10 + 0.2**2 / 2, rel=0.01)
    page.get_by_text("Friction along each axis").wait_for()


def test_advice_and_refusals_name_controls_that_cure_them(lab, page, tmp_path):
    run(page, lab("advice"))
    drag(page, "p", 10)
    exact = 2 * 0.2**10 / (10 * 11 * 12)
    distance = number(page, "Power(p=10", column=1)
    assert distance == pytest.approx((10 * exact) ** 0.1, rel=0.05)
    advice = page.get_by_text("Raise N to")
    n = re.search(r"Raise N to (\d+)", advice.inner_text())[1]
    page.screenshot(path=tmp_path / "advice.png")
    assert drag(page, "N", int(n)) == int(n)
    advice.wait_for(state="detached")
    assert number(page, "Power(p=10") == pytest.approx(exact, rel=0.15)

    choose(page, "solver", "clarabel")
    refusal = page.get_by_text("Set solver to auto")
    assert "too large" in refusal.inner_text() and "max_cells" not in refusal.inner_text()
    assert opacity(page) < 0.5
    page.screenshot(path=tmp_path / "refusal.png")
    choose(page, "solver", "auto")
    page.locator(".widget-image:not(.dualot-stale)").wait_for()
    assert opacity(page) == 1 and refusal.count() == 0


def test_it_opens_on_what_the_user_gives(lab, page, tmp_path):
    page.set_viewport_size({"width": 1450, "height": 3600})
    output = run(page, lab("openings"))
    edges, dozen, limited, plane, maze = (output.locator(".widget-vbox").nth(k) for k in range(5))
    assert number(edges, "Power") == pytest.approx(0.7**2 / 2, rel=0.01)
    assert number(dozen, "Power") == pytest.approx(number(dozen, "Power", "exact"), rel=0.03)
    assert "speed=1" in limited.get_by_text("your settings").inner_text()
    assert number(plane, "Quadratic") == pytest.approx(0.03, rel=0.1)
    assert "exact" not in shown(maze, "Power")
    output.screenshot(path=tmp_path / "openings.png")


def test_compiling_is_left_out_of_the_time_shown(lab, page):
    output = run(page, lab("first"))
    rest = float(re.search(r"besides compiling: (\S+)", output.inner_text())[1])
    assert float(re.search(r"(\S+) s to", shown(page, "Power")["scheme"][-1])[1]) < rest


def test_finished_bars_survive_a_reload(lab, page, tmp_path):
    output = run(page, lab("bars"))
    output.get_by_text("done").wait_for()
    page.keyboard.press("Control+s")
    page.get_by_text("Saving completed").wait_for()
    page.reload()
    page.get_by_text("| Idle").wait_for()
    output.get_by_text("done").wait_for()
    page.screenshot(path=tmp_path / "bars.png")
    assert output.inner_text().count("%|") == 1  # the one that was asked for
    assert output.locator(".jupyter-widgets").count() == 0 and "model" not in output.inner_text()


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
    assert page.get_by_alt_text("The explorer").count() == 0  # a still would pass for a widget


def test_an_image_outside_the_served_folder_is_seen_to_be_broken(lab, page):
    assert image_widths(page, lab("outside"), 1) == [0]
