"""Shows a job's progress in cells, with the time left."""

import contextlib
from collections.abc import Callable, Iterator

from .._waiting import waiting


@contextlib.contextmanager
def progress_bar(show: bool, total: int, done: int = 0) -> Iterator[Callable[[int], object]]:
    """Yield a function that adds so many cells to a bar, or that does nothing unless `show`."""
    if not show:
        yield lambda cells: None
        return
    from tqdm import tqdm

    layout = "{percentage:3.0f}% |{bar}| {n_fmt} of {total_fmt} cells, {remaining} left"
    with (
        waiting(""),
        tqdm(total=total, initial=done, unit_scale=True, bar_format=layout, leave=False) as bar,
    ):
        yield bar.update
