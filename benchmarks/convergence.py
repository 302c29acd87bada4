"""Reproduce the convergence figure of Ishida and Lavenant, with their rates beside ours."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import dualot_cvx as dc

ERRORS = ("cost", "velocity", "mass")
PUBLISHED = {
    "cosine": {"viscosity": (1.053, 2.027, 1.070), "staggered": (1.998, 1.997, 2.254)},
    "triangle": {"viscosity": (1.128, 1.772, 0.878), "staggered": (1.873, 2.015, 1.228)},
    "split": {"viscosity": (0.887, 0.996, 0.466), "staggered": (1.379, 1.938, 0.418)},
}
FINE = (16, 32, 64, 128, 256, 512)
OPTIONS = {
    "viscosity": {"sizes": FINE, "solver": "sweep"},
    "upwind": {"sizes": FINE, "solver": "sweep"},
    "staggered": {"sizes": FINE[:4], "tol": 1e-5},
}
HEADING = "## The paper's cases"  # the page is written from here on
INTRODUCTION = f"""{HEADING}

Written by `python benchmarks/convergence.py --out docs`, for p = 2. Each α is a least-squares fit
of error ∝ h^α, with the paper's in brackets. The monotone schemes run from N = 16 to 512 at a
certified gap of 1e-6, and staggered to 128, where the paper goes to 512.
[The mathematics](mathematics.md#errors) defines the errors.

The staggered path rates are not comparable with the paper's. Ours are measured at half steps, and
on the cosine case the coarse grids have [a ripple](choosing.md#things-to-know) that fine ones lose.

![Errors against grid spacing](figures/convergence.png)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build"), help="where to write")
    out = parser.parse_args().out
    (out / "figures").mkdir(parents=True, exist_ok=True)
    figure, rows = Figure(figsize=(12, 12), layout="constrained"), []
    for axes, (name, published) in zip(figure.subplots(3, 3), PUBLISHED.items(), strict=True):
        for (scheme, options), marker in zip(OPTIONS.items(), "os^", strict=True):
            study = dc.convergence(getattr(dc.cases, name)(), scheme=scheme, **options)
            rates = [f"{study.rates[error]:.3f}" for error in ERRORS]
            for k, theirs in enumerate(published.get(scheme, ())):
                rates[k] += f" ({theirs:.3f})"
            for ax, error, rate in zip(axes, ERRORS, rates, strict=True):
                h, label = [1 / n for n in study.sizes], rf"{scheme}, $\alpha$ = {rate}"
                ax.loglog(h, study.errors[error], marker=marker, markersize=4, label=label)
                ax.set(title=f"{name}: {error}", xlabel="$h$", ylabel="error")
                ax.set_xticks([1 / n for n in FINE], [f"1/{n}" for n in FINE])
                ax.set_xticks([], minor=True)
                ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
            rows.append([name, scheme, *rates])
            print(*rows[-1], sep="  ", flush=True)
    figure.savefig(out / "figures" / "convergence.png", dpi=100)
    header = ["case", "scheme", *(f"α, {error}" for error in ERRORS)]
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    page = out / "convergence.md"
    manual = page.read_text(encoding="utf-8").partition(HEADING)[0] if page.exists() else ""
    page.write_text("\n".join([manual + INTRODUCTION, *lines, ""]), encoding="utf-8")


if __name__ == "__main__":
    main()
