"""Draws where the paper's size is too small and where too large.

python scripts/trust_map.py docs/true-power.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap

import seds_jax as sj

LEVELS = [0, 0.7, 0.75, 0.775, 0.825, 0.85, 0.9, 1]
COLOURS = ["#8c2d04", "#e6550d", "#fdbe85", "#f7f7f7", "#bdd7e7", "#6baed6", "#2171b5"]

if __name__ == "__main__":
    powers = sj.exact(
        se=np.linspace(0.1, 0.99, 45),
        sp=np.linspace(0.5, 0.99, 36),
        prevalence=[0.01, 0.05, 0.3],
        estimand=["RD", "logHR"],
        analysis="wald",
        variables="exact_power",
    ).exact_power
    figure, axes = plt.subplots(
        2, 3, figsize=(9, 5.4), sharex=True, sharey=True, layout="constrained"
    )
    colours = ListedColormap(COLOURS)
    for row, estimand in zip(axes, powers.estimand.values, strict=True):
        for panel, prevalence in zip(row, powers.prevalence.values, strict=True):
            values = powers.sel(estimand=estimand, prevalence=prevalence)
            norm = BoundaryNorm(LEVELS, colours.N)
            mesh = panel.pcolormesh(powers.sp, powers.se, values, cmap=colours, norm=norm)
            panel.set(title=f"{estimand}, prevalence {prevalence:g}", facecolor="0.6")
    figure.supxlabel(
        "Specificity (grey: no better than chance, or over a million patients)", size=10
    )
    figure.supylabel("Sensitivity", size=10)
    figure.colorbar(mesh, ax=axes, label="True power at the paper's size, for a target of 0.8")
    figure.savefig(sys.argv[1], dpi=100)
