"""Fixes the shape of a patch and the form of a track, which every step of the sum shares.

A patch has `ROWS` values of a + b, and `COLUMNS` values of a. With n patients, a pair's line has k
= n - a - b of them. The rejecting mass of a part of that line lies between its cut and its *base*,
which is x = slope k + offset.

A pair's track is one float64. It is (c + 1) 2^32 plus a binary digit for each size of the curve.
For the ordered tables c is the cut at the first size, and a digit says that the cut rose on
reaching its size. For a single table the digit says that it rejects.
"""

import numpy as np

# The shapes are judgements: a larger patch costs less to keep, but holds more unlikely pairs.
ROWS = 8
COLUMNS = 4
PAIRS = ROWS * COLUMNS
STRIP_ROWS = 4 * ROWS
LONGEST_CURVE = 32  # sizes; a track's digits are read as one uint32
TRACK_UNIT = 2.0**LONGEST_CURVE
# The rest of a float64's 53 bits hold the cut, so every count is below 2^21.
COUNT_BITS = 53 - LONGEST_CURVE
# Each pair's row and column in its patch. The rows run backwards, so that k rises along them.
ROW_OF = ROWS - 1 - np.arange(PAIRS)[:, None] // COLUMNS
COLUMN_OF = np.arange(PAIRS)[:, None] % COLUMNS
