"""The explorer in a real JupyterLab. Needs the browser extra, and Chromium on the PATH."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import nbformat
import pytest

import dualot_cvx as dc

pytestmark = pytest.mark.browser


@pytest.fixture
def lab_url(tmp_path):
    cell = nbformat.v4.new_code_cell("import dualot_cvx as dc\ndc.explore()")
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=[cell], metadata=kernel), tmp_path / "a.ipynb")
    token, home = secrets.token_hex(16), tmp_path / "jupyter"
    folders = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR")
    env = os.environ | dict.fromkeys(folders, str(home)) | {"JUPYTER_TOKEN": token}
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--ip=127.0.0.1", "--allow-root"]
    command += [
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with subprocess.Popen(command, cwd=tmp_path, env=env) as server:
        try:
            for _ in range(300):
                time.sleep(0.2)
                if (found := list(home.glob("jpserver-*.json"))) and found[0].stat().st_size:
                    break
            yield f"{json.loads(found[0].read_text())['url']}lab/tree/a.ipynb?token={token}"
        finally:
            server.terminate()


def cost(p):
    problem = dc.cases.triangle().problem(64, lagrangian=dc.Power(p))
    return dc.solve(problem, solver="clarabel").value


def test_moving_p_shows_the_new_cost(lab_url, tmp_path):
    from playwright.sync_api import expect, sync_playwright

    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    assert chromium, "Install Chromium, and put it on the PATH."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(lab_url)
        page.get_by_text("| Idle").wait_for(timeout=60_000)
        prompt = page.locator(".jp-InputPrompt").first
        for _ in range(20):  # the first key presses can come before the notebook listens
            page.locator(".jp-Cell .cm-content").first.click()
            page.keyboard.press("Control+Enter")
            page.wait_for_timeout(1000)
            if prompt.inner_text().strip("[ ]:\n"):
                break

        shown = page.locator(".widget-html tbody th").first
        shown.wait_for(timeout=90_000)
        assert float(shown.inner_text()) == pytest.approx(cost(2), rel=2e-4)

        # Drag the handle by a ninth of its track, which runs from 1.1 to 10.
        slider = page.locator(".widget-slider").first
        track, handle = (slider.locator(s).bounding_box() for s in (".noUi-base", ".noUi-handle"))
        x, y = handle["x"] + handle["width"] / 2, handle["y"] + handle["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + track["width"] / 8.9, y, steps=5)
        page.mouse.up()
        p = float(slider.locator(".widget-readout").inner_text())
        assert 2.7 < p < 3.3
        expect(page.locator(".widget-html strong")).to_contain_text(f"p={p}", timeout=30_000)
        assert float(shown.inner_text()) == pytest.approx(cost(p), rel=2e-4)
        page.locator(".widget-vbox").first.screenshot(path=tmp_path / "explorer.png")
        browser.close()
