"""What a result records of how it was made: its kind of study, and its settings."""

import json
from typing import Any

import xarray as xr

from ._cube.migration import unrecorded_study
from ._studies.known_terms import KNOWN_TERMS
from ._studies.terms import Terms


def terms_of(result: xr.Dataset) -> Terms:
    """Return the terms of the study that a result is of; or plain ones, if it is of none we know.

    xarray drops a result's attributes in some operations. It is then read as an earlier cube is.
    """
    name = result.attrs.get("study") or unrecorded_study(result.variables)
    return KNOWN_TERMS.get(name, Terms())


def every_terms_of(result: xr.Dataset) -> list[Terms]:
    """Return the result's own terms, and those of any other study that a user has merged in."""
    merged = (terms for terms in KNOWN_TERMS.values() if terms.formula_size in result)
    return list(dict.fromkeys([terms_of(result), *merged]))


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    """Return the inputs that are not coordinates, such as the rule or the objective."""
    return dict(json.loads(result.attrs.get("settings", "{}")))


def file_notes_of(result: xr.Dataset | xr.DataArray) -> list[str]:
    """Return the warnings that were given about the user's file from which a result was made."""
    return str(result.attrs.get("file_notes", "")).splitlines()


def notes_of(result: xr.Dataset) -> list[str]:
    """Return all the warnings that a result keeps: those about its file, and a pilot's others."""
    own = str(result.attrs.get("notes", "")).splitlines()
    return list(dict.fromkeys([*file_notes_of(result), *own]))
