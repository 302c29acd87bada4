"""What the notebooks show before they are run."""

import re
from pathlib import Path

import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_stored_outputs_are_clean_and_links_stay_in_the_folder(path):
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            served = [other.name for other in NOTEBOOKS]
            served += [f"attachment:{name}" for name in cell.get("attachments", {})]
            assert set(re.findall(r"\]\((?!http)([^)#]+)", cell.source)) <= set(served)
            continue
        assert cell.execution_count
        for output in cell.outputs:
            text = output.get("text") or output.get("data", {}).get("text/plain", "")
            assert output.output_type != "error" and output.get("name") != "stderr"
            assert not re.search(r"Warning|Compiling|%\||(^|\s)/\w+/", text)
