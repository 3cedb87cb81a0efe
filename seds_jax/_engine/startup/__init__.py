"""Makes a first answer quick, by running a program in NumPy before compiling it, and by a cache.

A *tier* is one of the two ways to run a program: step by step in NumPy, or compiled by XLA.

The rest of the package uses `runnable` and nothing else from here. Two environment variables turn
the parts off, which costs only time:

    SEDS_NUMPY_TIER=0    every program is compiled, and the NumPy tier is not even imported
    SEDS_CACHE_DIR=""    nothing is kept between processes
"""

from .tiers import runnable

__all__ = ["runnable"]
