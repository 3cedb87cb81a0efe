"""Decides whether a write starts, resumes, repairs, extends or replaces a cube, and does it.

The stored cube is the one at the path, and the wanted cube is the one that the call asks for. A
replacement or an extension is built beside the stored cube, as the staged one, and then swapped in.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import CubeError
from .chunks import ROOT
from .claim import CheckClaim, claim
from .folders import OLD_SUFFIX, Folder
from .inventory import find_damage, take_inventory
from .manifest import Manifest, read_manifest

# Takes a mask of the chunk positions to compute, and raises if the disk has no room for them.
CheckRoom = Callable[[np.ndarray], None]
# Computes the chunk positions in a mask and writes them to a folder, checking the claim meanwhile.
Fill = Callable[[Folder, np.ndarray, CheckClaim], None]
# Takes the stored cube, and returns a `Fill` that keeps its values; or raises `CubeError` with why
# the wanted cube does not include them.
Reuse = Callable[[Manifest], Fill]

REPAIR_ADVICE = "run the command that wrote it again with --repair (repair=True)"
_REPLACE_ADVICE = "choose another path, or replace it with --overwrite (overwrite=True)"
_STAGING_SUFFIX = ".seds-new"


class Mode(NamedTuple):
    """Says what the user allows a write to do with a cube that is already at its path."""

    overwrite: bool = False
    repair: bool = False
    extend: bool = False

    @property
    def may_replace(self) -> bool:
        """Overwriting and extending both put a new cube in the old one's place."""
        return self.overwrite or self.extend


def _existing(folder: Folder) -> Manifest | None:
    """Return the manifest of the cube in `folder`, or None if nothing is there."""
    try:
        return read_manifest(folder) if folder.exists() else None
    except CubeError as error:
        raise CubeError(f"{error}; it was left as it is") from None


def _refusal(folder: Folder, stored: Manifest, difference: str | None, reuse: Reuse) -> CubeError:
    """Return the error for a cube that is in the way. It offers --extend if that would work."""
    if not difference:
        return CubeError(f"{folder.name} already exists and is finished; {_REPLACE_ADVICE}")
    advice = _REPLACE_ADVICE
    with contextlib.suppress(CubeError):
        reuse(stored)
        advice = f"add what is new with --extend (extend=True), {advice}"
    return CubeError(f"{folder.name} already exists with other inputs: {difference}; {advice}")


def _must_be_replaced(
    folder: Folder, stored: Manifest, wanted: Manifest, mode: Mode, reuse: Reuse, is_staged: bool
) -> bool:
    """Say whether the stored cube is to be replaced, and not continued. Raise if neither may be.

    `is_staged` says whether an earlier run began the wanted cube beside the stored one.
    """
    difference = stored.difference(wanted)
    inventory = take_inventory(folder, stored)
    is_complete = stored.finished and inventory.whole
    is_continued = difference is None and (mode.repair or mode.extend or not is_complete)
    if not (is_continued or mode.may_replace):
        raise _refusal(folder, stored, difference, reuse)
    if mode.may_replace and inventory.foreign and (is_staged or not is_continued):
        raise CubeError(
            f"{folder.name} holds {inventory.foreign[0]}, which is no part of the cube: "
            "move it out before overwriting or extending"
        )
    return not is_continued


def _resume(
    folder: Folder, manifest: Manifest, files: dict[str, bytes], repair: bool
) -> np.ndarray:
    """Make a cube that was begun ready to go on, and return a mask of the chunk positions it lacks.

    A repair also deletes the damaged chunks. Until they are gone the root says so, and any resume
    carries the repair on.
    """
    folder.write(ROOT, manifest.root(finished=False, repairing=repair))
    folder.write_all((key, (content,)) for key, content in files.items() if key != ROOT)
    inventory = take_inventory(folder, manifest)
    damaged = find_damage(folder, manifest, inventory) if repair else []
    folder.delete(inventory.scratch + damaged)
    if repair:
        folder.write(ROOT, files[ROOT])
    if damaged:
        inventory = take_inventory(folder, manifest)
    return np.asarray(~inventory.done)


def write_cube(
    folder: Folder,
    manifest: Manifest,
    files: dict[str, bytes],
    check_room: CheckRoom,
    fill: Fill,
    reuse: Reuse,
    mode: Mode,
) -> None:
    """Leave the finished cube that `manifest` describes in `folder`, or raise `CubeError`.

    `manifest` and `files` come from `build_skeleton`, and `fill` computes the chunks.
    """
    with claim(folder) as check_claim:
        staging = folder.beside(_STAGING_SUFFIX)
        stored = _existing(folder)
        staged = _existing(staging)
        if stored is not None and not folder.remote and stored.difference(manifest) is None:
            folder.beside(OLD_SUFFIX).remove()  # if a kill came just after a swap

        # Decide between writing in place and building a replacement.
        is_staged = staged is not None and staged.difference(manifest) is None
        is_in_the_way = stored is not None and _must_be_replaced(
            folder, stored, manifest, mode, reuse, is_staged
        )
        # A swap that is cut short leaves no stored cube on a disk, and an unfinished one on S3.
        swap_was_cut = is_staged and (stored is None or (mode.extend and not stored.finished))
        replacing = is_in_the_way or swap_was_cut or (is_staged and mode.overwrite)
        if stored is not None and is_in_the_way and mode.extend:
            only_the_swap_remains = swap_was_cut and take_inventory(staging, manifest).whole
            if not only_the_swap_remains:
                try:
                    fill = reuse(stored)
                except CubeError as error:
                    raise CubeError(f"{folder.name} cannot be extended: {error}") from None

        # Start the cube that is to be written, or pick it up where an earlier run left it.
        if replacing and staged is not None and not is_staged:
            staging.remove()  # it was begun with other inputs
            staged = None
        target = staging if replacing else folder
        begun = staged if replacing else stored
        if begun is None:
            todo = np.ones(manifest.chunk_counts(), bool)
            check_room(todo)
            target.create(files)
        else:
            todo = _resume(target, manifest, files, mode.repair or "repairing" in begun.attrs)
            check_room(todo)

        try:
            fill(target, todo, check_claim)
            check_claim()
            target.write(ROOT, manifest.root(finished=True))
            if replacing:
                old_root = None if stored is None else stored.root(finished=False)
                folder.replace_with(staging, old_root, files[ROOT])
            if replacing or is_staged:
                staging.remove()
        except OSError as error:
            raise CubeError(
                f"could not write {folder.name}: {error.strerror or error}. "
                "The finished tiles are kept; mend that and run the same command again"
            ) from error
