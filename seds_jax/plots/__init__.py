"""Figures of results, in matplotlib. `plot` is public; the submodules are not."""

from .choose import plot

__all__ = ["plot"]
