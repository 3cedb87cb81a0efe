"""Decides whether a write starts, resumes, repairs, extends or replaces a cube, and does it."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import CubeError
from .chunks import ROOT
from .claim import claim
from .folders import OLD_SUFFIX, Folder
from .inventory import Inventory, find_damage, take_inventory
from .manifest import Manifest, read_manifest

# Called with a mask of the chunk positions to compute, before anything is written.
CheckRoom = Callable[[np.ndarray], None]
# Writes those positions into the folder, calling the check now and then.
Fill = Callable[[Folder, np.ndarray, Callable[[], None]], None]
# Given the stored cube: a `Fill` that keeps its values. Raises `CubeError` with why there is none.
Reuse = Callable[[Manifest], Fill]

REPAIR_ADVICE = "run the command that wrote it again with --repair (repair=True)"
_REPLACE_ADVICE = "choose another path, or replace it with --overwrite (overwrite=True)"


class Mode(NamedTuple):
    """What may be done with a cube that is there."""

    overwrite: bool = False
    repair: bool = False
    extend: bool = False

    @property
    def may_replace(self) -> bool:
        return self.overwrite or self.extend


def _existing(folder: Folder) -> Manifest | None:
    try:
        return read_manifest(folder) if folder.exists() else None
    except CubeError as error:
        raise CubeError(f"{error}; it was left as it is") from None


def _refusal(folder: Folder, stored: Manifest, difference: str | None, reuse: Reuse) -> CubeError:
    advice = _REPLACE_ADVICE
    if difference:
        with contextlib.suppress(CubeError):
            reuse(stored)
            advice = f"add what is new with --extend (extend=True), {advice}"
    detail = f" with other inputs: {difference}" if difference else " and is finished"
    return CubeError(f"{folder.name} already exists{detail}; {advice}")


def _is_occupied(
    folder: Folder, stored: Manifest, wanted: Manifest, mode: Mode, reuse: Reuse, swapping: bool
) -> bool:
    """Whether `folder` holds a cube to be replaced, not continued. Raises if it may not be."""
    difference = stored.difference(wanted)
    inventory = take_inventory(folder, stored)
    is_done = stored.finished and inventory.whole
    continued = difference is None and (mode.repair or mode.extend or not is_done)
    if not (continued or mode.may_replace):
        raise _refusal(folder, stored, difference, reuse)
    if mode.may_replace and inventory.foreign and (swapping or not continued):
        raise CubeError(
            f"{folder.name} holds {inventory.foreign[0]}, which is no part of the cube: "
            "move it out before overwriting or extending"
        )
    return not continued


def _resume(folder: Folder, manifest: Manifest, files: dict[str, bytes], repair: bool) -> Inventory:
    """A repair is noted in the root until the damage is gone, so that any resume carries it on."""
    folder.write(ROOT, manifest.root(finished=False, repairing=repair))
    folder.write_all((key, (content,)) for key, content in files.items() if key != ROOT)
    inventory = take_inventory(folder, manifest)
    damaged = find_damage(folder, manifest, inventory) if repair else []
    folder.delete(inventory.scratch + damaged)
    if repair:
        folder.write(ROOT, files[ROOT])
    return take_inventory(folder, manifest) if damaged else inventory


def write_cube(
    folder: Folder,
    manifest: Manifest,
    files: dict[str, bytes],
    check_room: CheckRoom,
    fill: Fill,
    reuse: Reuse,
    mode: Mode,
) -> None:
    """Leave a finished cube in `folder`. A replacement or an extension is built beside it, and then
    swapped in whole."""
    with claim(folder) as check_claim:
        staging = folder.beside(".seds-new")
        stored, staged = _existing(folder), _existing(staging)
        if stored is not None and not folder.remote and stored.difference(manifest) is None:
            folder.beside(OLD_SUFFIX).remove()  # if a kill came just after a swap
        resumable = staged is not None and staged.difference(manifest) is None
        occupied = stored is not None and _is_occupied(
            folder, stored, manifest, mode, reuse, resumable
        )
        # A staged cube is also resumed when a kill came in the middle of the swap.
        is_cut = stored is None or (mode.extend and not stored.finished)
        replacing = occupied or (resumable and (mode.overwrite or is_cut))
        is_staged = is_cut and resumable and take_inventory(staging, manifest).whole
        if occupied and mode.extend and stored is not None and not is_staged:
            try:
                fill = reuse(stored)
            except CubeError as error:
                raise CubeError(f"{folder.name} cannot be extended: {error}") from None
        target, begun = (staging, staged if resumable else None) if replacing else (folder, stored)
        if replacing and staged is not None and not resumable:
            staging.remove()
        if begun is not None:
            repair = mode.repair or "repairing" in begun.attrs
            todo = ~_resume(target, manifest, files, repair).done
            check_room(todo)
        else:
            todo = np.ones(manifest.chunk_counts(), bool)
            check_room(todo)
            target.create(files)
        try:
            fill(target, np.asarray(todo), check_claim)
            check_claim()
            target.write(ROOT, manifest.root(finished=True))
            if replacing:
                old_root = None if stored is None else stored.root(finished=False)
                folder.replace_with(staging, old_root, files[ROOT])
            if replacing or resumable:
                staging.remove()
        except OSError as error:
            raise CubeError(
                f"could not write {folder.name}: {error.strerror or error}. "
                "The finished tiles are kept; mend that and run the same command again"
            ) from error
