"""Sums a cohort's true power over its 2x2 tables, without visiting most of them.

Hold two cells of the table, the *pair* (a, b), and let the other k patients divide between a cell x
that counts against the test and a cell y that counts for it. Along this *line* the verdict only
falls as x rises. So the tables that reject on one side are set off by a *cut*, and their mass is a
distribution function at that cut. One more patient moves the cut up by one or not at all.

A cut depends on the test and the counts, and on no design. So pairs are taken in patches that are
aligned alike for all designs, and each patch's cuts are found once.

    curve     one design's power at up to 32 consecutive sizes
    row       the pairs with one value of a + b
    patch     the pairs of 8 rows by 4 values of a. It is *aligned*: it starts at multiples of those
    strip     one design's patches in up to 32 rows, for one curve
    lookup    a strip's distribution functions of x, one for each k
    kind      the designs with one test and one arrangement of cells, which have the same cuts
    edge      the count of x and of y from which a line's tables are *ordered* by their verdicts
    part      either all of a line's ordered tables, or one *single* table below the edge
    track     one number that gives a part's cut at every size of a curve
    term      some tables of one patch, whose mass is wanted for one design
    bundle    the patches or terms that JAX takes in one pass of its loop

The sum has four steps:

    lines.py     which cells make the pair, and where the order along a line may fail
    strips.py    which patches each design needs
    cuts.py      where the test rejects in them, by cuts_in_jax.py
    curves.py    the mass of those tables for each design, by masses_in_jax.py
"""

from .curves import power_curves
from .lines import Lines, edges
from .patch import LONGEST_CURVE
from .strips import spread

__all__ = ["LONGEST_CURVE", "Lines", "edges", "power_curves", "spread"]
