"""Design-space explorer for clinical validation studies of predictive tests.

Names load on first use, so reading a cube or asking for help does not import JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import CubeError, DesignWarning, InputError, UnfinishedCubeError
from ._version import __version__
from ._waiting import waiting as _while_waiting

if TYPE_CHECKING:
    from . import core, plots, solvers
    from ._api.analyse import analyse
    from ._api.assurance import assurance
    from ._api.boundary import boundary
    from ._api.compare import compare
    from ._api.design import design, exact, sweep
    from ._api.envelope import envelope
    from ._api.goals import goals
    from ._api.optimize import optimize
    from ._api.pilot import pilot
    from ._api.precision import precision
    from ._api.rd_bounds import rd_bounds
    from ._api.simulate import simulate
    from ._api.survival import survival
    from ._cautions import cautions
    from ._cube.export import to_csv
    from ._cube.reader import open_cube
    from ._export import export
    from ._report.documents import protocol, report

__all__ = [
    "CubeError",
    "DesignWarning",
    "InputError",
    "UnfinishedCubeError",
    "__version__",
    "analyse",
    "assurance",
    "boundary",
    "cautions",
    "compare",
    "core",
    "design",
    "envelope",
    "exact",
    "export",
    "goals",
    "open_cube",
    "optimize",
    "pilot",
    "plots",
    "precision",
    "protocol",
    "rd_bounds",
    "report",
    "simulate",
    "solvers",
    "survival",
    "sweep",
    "to_csv",
]

# The module of each function that is not in the module of its own name in `_api`.
_HOMES = {
    "cautions": "_cautions",
    "exact": "_api.design",
    "sweep": "_api.design",
    "export": "_export",
    "protocol": "_report.documents",
    "report": "_report.documents",
    "open_cube": "_cube.reader",
    "to_csv": "_cube.export",
}


def __getattr__(name: str) -> Any:
    """Import a public function or submodule when it is first used."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("core", "plots", "solvers"):
        return importlib.import_module(f".{name}", __name__)
    with _while_waiting("Loading JAX and xarray"):
        home = importlib.import_module("." + _HOMES.get(name, f"_api.{name}"), __name__)
    globals()[name] = getattr(home, name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
