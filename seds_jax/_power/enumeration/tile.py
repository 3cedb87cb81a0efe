"""The shape of a tile, which every step of the sum shares.

A tile has `ROWS` values of a + b, and `COLUMNS` values of a. With n patients, a pair's line has
k = n - a - b of them. A *part* of a line is either all of its ordered tables or one single table.
Its rejecting mass lies between its cut and its *base*, which is x = slope k + offset.

A pair's *word* is one float64, and gives a part's cut at consecutive sizes. It is (c + 1) 2^32 plus
a binary digit for each size. For the ordered tables c is the cut at the first size, and a digit
says that the cut rose on reaching its size. For a single table the digit says that it rejects.
"""

import numpy as np

ROWS, COLUMNS = 8, 4
PAIRS = ROWS * COLUMNS
STRIP_ROWS = 4 * ROWS  # values of a + b that share one table of distribution functions
LONGEST_CURVE = 32  # sizes
WORD = 2.0**LONGEST_CURVE
# Of each pair. The rows run backwards, so that k rises along them.
ROW_OF, COLUMN_OF = (
    ROWS - 1 - np.arange(PAIRS)[:, None] // COLUMNS,
    np.arange(PAIRS)[:, None] % COLUMNS,
)
