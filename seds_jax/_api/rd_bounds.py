"""`rd_bounds`: how small can the risk difference be?"""

from typing import Unpack

import xarray as xr

from .._arguments.call import Arguments, answered_by
from .._arguments.grid import Axis
from .._engine.problem import Kernel
from .._engine.run import RunOptions
from .._studies.association.rd_bounds import VARIABLES, bounds_kernel
from .._studies.association.study import Association


def _rd_bounds(given: Arguments) -> xr.Dataset:
    grid = given.grid(Association(), given.numbers())
    return grid.run("rd_bounds", Kernel(bounds_kernel, VARIABLES), given.options)


@answered_by(_rd_bounds)
def rd_bounds(*, youden: Axis, prevalence: Axis, **options: Unpack[RunOptions]) -> xr.Dataset:
    """The least and greatest risk difference of any test with Se + Sp - 1 >= `youden`.

    `se_at_min` and `sp_at_min` attain `rd_min`: they give the test-positive fraction nearest to
    1/2. `rd_max` is 1, which a perfect test attains. The size is not least or greatest there.

    >>> found = rd_bounds(youden=0.5, prevalence=0.072)
    >>> [round(float(found[name]), 3) for name in ("rd_min", "se_at_min", "sp_at_min")]
    [0.134, 0.964, 0.536]
    """
