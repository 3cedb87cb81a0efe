"""Refuses to work in a forked process, where JAX would hang."""

import os


class _Process:
    """Records whether this process has used JAX, and whether it is a fork of one that had."""

    has_run = False
    forked = False

    @classmethod
    def after_fork(cls) -> None:
        cls.forked = cls.has_run


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Process.after_fork)


def refuse_if_forked() -> None:
    """Raise RuntimeError in a fork of a process that has used the engine, and note this use.

    JAX's threads do not survive a fork, and the child would wait for them for ever.
    """
    if _Process.forked:
        raise RuntimeError(
            "this process was forked from one that had already used seds_jax, and JAX would hang "
            'in it: start workers with "spawn", as in multiprocessing.get_context("spawn").Pool()'
        )
    _Process.has_run = True
