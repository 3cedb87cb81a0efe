"""A cohort's true power, summed over its 2x2 tables without visiting most of them.

Hold two cells of the table, the *pair* (a, b), and let the other patients divide between a cell x
that counts against the test and a cell y that counts for it. Along this *line* the verdict only
falls as x rises. So the tables that reject on one side are set off by a *cut*, and their mass is a
distribution function at that cut. One more patient moves the cut up by one or not at all.

A cut depends on the test and the counts, and on no design. So pairs are taken in *tiles* on a
lattice that all designs share, and each tile's cuts are found once.

    lines.py     which cells make the pair, and where the order along a line may fail
    blocks.py    which tiles each design needs
    cuts.py      where the test rejects in them, by the JAX of cut_kernels.py
    curves.py    the mass of those tables for each design, by the JAX of mass_kernel.py
"""

from .blocks import spread
from .curves import power_curves
from .lines import Lines, edges
from .tile import LONGEST_CURVE

__all__ = ["LONGEST_CURVE", "Lines", "edges", "power_curves", "spread"]
