"""Finds optima and roots in one variable, in pure JAX and differentiably in their parameters.

A solver never raises and never returns a bound in place of an answer: failure is NaN with a
flag. Pass what is to be traced or differentiated in `args`, not in a closure. The names
exported here are public; the submodules are not.
"""

from .optimum import Optimum, maximize
from .roots import Interval, feasible_interval, find_root

__all__ = ["Interval", "Optimum", "feasible_interval", "find_root", "maximize"]
