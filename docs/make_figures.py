"""Run the examples of some pages, and save their figures under the names that the pages give."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parent
PAGES = ("tutorial.md", "places.md")

if __name__ == "__main__":
    plt.switch_backend("agg")
    for page in PAGES:
        text = (DOCS / page).read_text(encoding="utf-8")
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
        paths = re.findall(r"!\[.*?\]\((.*?)\)", text)
        for path, number in zip(paths, plt.get_fignums(), strict=True):
            plt.figure(number).savefig(DOCS / path, dpi=90)
        plt.close("all")
