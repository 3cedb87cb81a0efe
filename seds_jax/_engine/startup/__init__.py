"""All that makes a first answer quick: the NumPy tier, the choice of tier, and the cache.

The rest of the package uses `runnable` and nothing else from here. Two environment variables turn
the parts off, which costs only time:

    SEDS_NUMPY_TIER=0    every program is compiled, and the NumPy tier is not even imported
    SEDS_CACHE_DIR=""    nothing is kept between processes
"""

from .tiers import runnable

__all__ = ["runnable"]
