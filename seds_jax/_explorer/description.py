"""Describes a cube for the explorer's JavaScript: its axes, its variables and their words."""

from typing import Any

import numpy as np
import xarray as xr

from .._commands import command_recipe
from .._cube.overlays import (
    SIZE_LEVELS,
    TRUE_POWERS,
    contoured,
    has_given_size,
    is_doubted,
    power_at_n,
    ridge_of,
)
from .._cube.slicing import default_axes, is_geometric, is_numeric
from .._recorded import settings_of, terms_of
from .._vocabulary.flags import FLAGS, STATUS_WORDS
from .._vocabulary.inputs import ANALYSES, MEASURES, PAIRED_ANALYSES
from .._vocabulary.variables import LEADING, REFINED, attributes, headline, in_words, spans_decades
from .._words.phrases import ESTIMAND_WORDS, ON_LOG_SCALE
from . import fields
from .source import MOST_IN_BLOCK, Source

# For each field that holds labels, the words that the page shows for them.
_WORDS = {
    "estimand": ESTIMAND_WORDS,
    "analysis": PAIRED_ANALYSES | ANALYSES,
    "measure": MEASURES,
    "status": {status.name: words for status, words in STATUS_WORDS.items()},
}
# How the names of the variables end for which more is better.
_MORE_IS_BETTER = ("efficiency", "power", "assurance", "gain", "benefit")
_RATIO = fields.NATURAL + "effect"
# A cube of up to so many cells is searched whole for an answer, and a larger one at so many places
# along each axis. Both are judgements.
_MOST_SEARCHED, _SEARCHED_ALONG = 5_000_000, 4
# A picture needs two dimensions, so these stand in as axes of one value.
_STAND_INS = ("estimand", "measure", "prevalence", "power", "alpha", "youden")


def _axis(array: xr.DataArray) -> dict[str, Any]:
    """Describe one coordinate as an axis of the page's map."""
    values = array.values.ravel()
    return {
        "name": array.name,
        "title": in_words(array),
        "numeric": is_numeric(array),
        "log": is_geometric(array),
        "values": values.tolist() if is_numeric(array) else list(map(str, values)),
        "words": _WORDS.get(str(array.name), {}),
    }


def _axes(cube: xr.Dataset) -> list[dict[str, Any]]:
    """Describe each of a cube's dimensions as an axis, and add stand-ins if it has under two."""
    axes = [_axis(cube[dim]) for dim in cube["status"].dims]
    fixed = [_axis(cube[n]) for n in _STAND_INS if n in cube.coords and not cube[n].ndim]
    blank = [_axis(xr.DataArray([""], name=name)) for name in ("Design", "Study")]
    return axes + [*fixed, *blank][: max(2 - len(axes), 0)]


def _pairs(cube: xr.Dataset, axes: list[dict[str, Any]]) -> list[list[Any]]:
    """List the map's axes for no choice, and for each choice of the one across or the one up.

    Each entry is the choices across and up, which may be None, and then the two axes that result.
    """
    by_size = [each["name"] for each in sorted(axes, key=lambda each: -len(each["values"]))]

    def pair(across: Any, up: Any) -> list[Any]:
        x, y = default_axes(cube, *(dim if dim in cube.dims else None for dim in (across, up)))
        x = across or x or next(dim for dim in by_size if dim != (up or y))
        return [across, up, x, up or y or next(dim for dim in by_size if dim != x)]

    return [
        pair(None, None),
        *(pair(dim, None) for dim in by_size),
        *(pair(None, dim) for dim in by_size),
    ]


def _flag_words(array: xr.DataArray) -> list[str] | None:
    """Return the meaning of each code of a flag variable, such as `status`; None for others."""
    attrs = array.attrs
    if array.name in FLAGS:  # xarray may have dropped its attributes
        attrs = {**attributes(str(array.name)), **attrs}
    return str(attrs["flag_meanings"]).split() if "flag_meanings" in attrs else None


def _merit(cube: xr.Dataset, name: str) -> tuple[str, int] | None:
    """Return the variable that picks the best cell on a map of `name`, and 1 if less is better.

    The number is -1 if more is better. Return None if no cell can be called the best.
    """
    if name.endswith(_MORE_IS_BETTER):
        return name, -1
    if name in (*fields.SIZES, "objective_value") or name.endswith(("_min", "cost")):
        return name, 1
    size = fields.size_of(cube)
    return (size, 1) if size and size in cube.variables and cube[size].ndim else None


def _formula_qualifier(cube: xr.Dataset, name: str) -> str:
    """Return the words that mark a variable as the formula's; none if it is not."""
    if name in cube.coords:
        return ""
    terms = terms_of(cube)
    is_at_formula_size = "n" not in cube.coords and not terms.describes_the_verified_size
    if name in terms.at_n and is_at_formula_size and "n_verified" in cube:
        return "at the formula's size"
    return "by the formula" if name in terms.of_the_formula else ""


def _variable(cube: xr.Dataset, array: xr.DataArray) -> dict[str, Any]:
    """Describe how the page is to name and draw one variable or coordinate of a cube."""
    name = str(array.name)
    title = in_words(array)
    source = name.removeprefix(fields.NATURAL)
    is_log = name in ON_LOG_SCALE and "estimand" in cube.coords
    if is_log or (name == "std_error" and "estimand" in cube.coords):
        title += " (log scale for a ratio)"
    qualifier = _formula_qualifier(cube, source)
    if qualifier and "formula" not in title and not is_log:
        words = f"{array.attrs.get('long_name', name)}, {qualifier}"
        title = in_words(array.assign_attrs(long_name=words))
    ridges = {dim: ridge_of(cube, name, str(dim)) for dim in cube.dims}
    return {
        "name": name,
        "title": title,
        "drawable": name == _RATIO or (name in cube.data_vars and array.dtype.kind in "fiub"),
        "fixed": source in cube.coords and not cube[source].ndim,
        "isLog": is_log,  # then the tables show it as a ratio instead
        "byFormula": bool(qualifier),
        "flags": _flag_words(array),
        "words": _WORDS.get(name, {}),
        "isSize": array.attrs.get("units") == "patients",
        "log": spans_decades(array),
        "contoured": contoured(cube, name),
        "ridges": [[dim, merit] for dim, merit in ridges.items() if merit],
        "doubted": is_doubted(cube, name),
        "merit": _merit(cube, name),
    }


def _is_empty(array: xr.DataArray) -> bool:
    """Say whether a variable that is small enough to search has no value anywhere."""
    return array.size <= _MOST_SEARCHED and bool(array.isnull().all())


def _lead(cube: xr.Dataset) -> str:
    """Write the notice at the top of the page, which only a cube with no verified size has."""
    if "n_verified" in cube or "n_verified_enrol" in cube:
        return ""
    settings = settings_of(cube)
    text = "This cube has no verified size."
    if settings.get("rule") == "exact":
        return "These answers go by the true power."
    if "n_refined" in cube or (settings.get("rule") == "refined" and "estimand" in cube.coords):
        return (
            f"{text} Its refined answers are close to the true ones: verify yours before you sign."
        )
    if "recommended_n" in cube:
        return f"{text} Plan with the size that allows for the pilot's uncertainty."
    if "rule" in settings or terms_of(cube).formula_size in cube:
        return f"{text} Its answers are the formula's, and are unverified: the power may be lower."
    return text


def _derived(cube: xr.Dataset) -> dict[Any, xr.DataArray]:
    """Return, by name, a sample of each variable that the page shows but the cube does not hold."""
    needed = fields.needed_for(cube, ("se", "sp"))
    corner = cube.isel(dict.fromkeys(cube.dims, 0)).drop_vars(set(cube.data_vars) - set(needed))
    known = fields.with_every_rate(corner.compute())
    derived = {name: known[name] for name in known.data_vars if name not in cube.variables}
    titles = {}
    if "estimand" in cube.coords:
        titles = {
            fields.NATURAL + name: words
            for name, words in ON_LOG_SCALE.items()
            if name in cube.variables
        }
    if fields.budgeted(cube) == fields.TO_ENROL:
        titles[fields.TO_ENROL] = "Patients to enrol"
    for name, title in titles.items():
        derived[name] = xr.DataArray(0.0, name=name, attrs={"long_name": title})
    return derived


def _unchecked(cube: xr.Dataset) -> list[str]:
    """Name what a cube of designs cannot tell of any cell: its "power", its "level", or both."""
    names = cube.variables.keys()
    if cube.attrs.get("function") in ("analyse", "rd_bounds"):
        return []
    is_true = settings_of(cube).get("rule") in ("exact", "refined")
    powers = {*TRUE_POWERS, *REFINED, "n_verified", "n_verified_enrol", "n_exact", "assurance"}
    unchecked = [] if is_true or names & powers else ["power"]
    tests = {
        str(test)
        for name in ("analysis", "interval")
        if name in names
        for test in cube[name].values.flat
    }
    holds = {"mid_p", "fisher", "exact"}  # at any size
    if "n_verified" in names and not has_given_size(cube):  # which is raised until these hold too
        holds |= {"r_star", "cox_lr", "delong_t"}
        if terms_of(cube).name == "paired":
            holds.add("score")
    has_level = any("type1_" in str(name) for name in names) or terms_of(cube).name == "precision"
    return unchecked if has_level or tests <= holds else [*unchecked, "level"]


def _start(cube: xr.Dataset, name: str) -> dict[str, int]:
    """Return the cell to open on: the middle one, or the nearest where `name` has an answer."""
    shown = cube[name]
    middle = {dim: size // 2 if is_numeric(cube[dim]) else 0 for dim, size in shown.sizes.items()}
    if shown.isel(middle).isnull():
        most = _MOST_SEARCHED if shown.size <= _MOST_SEARCHED else _SEARCHED_ALONG
        spots = [
            np.unique(np.linspace(0, size - 1, min(size, most)).astype(int)) for size in shown.shape
        ]
        found = np.nonzero(shown.isel(dict(zip(middle, spots, strict=True))).notnull().values)
        cells = np.column_stack([*map(np.take, spots, found)]) if middle else np.empty((0, 0))
        if cells.size:
            distances = (np.abs(cells - [*middle.values()]) / shown.shape).sum(axis=1)
            middle = dict(zip(middle, cells[distances.argmin()].tolist(), strict=True))
    return {str(dim): index for dim, index in middle.items()}


def describe(source: Source) -> dict[str, Any]:
    """Return the description of a cube that assets/cube.js reads as JSON."""
    cube = source.cube
    axes = _axes(cube)
    arrays = {name: cube[name] for name in (*cube.coords, *cube.data_vars)}
    derived = _derived(cube)
    varying = {name: each for name, each in arrays.items() if name in cube.coords and each.ndim}
    leading = {
        name: arrays[name] for name in ("recommended_n", *LEADING, "n_refined") if name in arrays
    }
    variables = [_variable(cube, each) for each in (varying | derived | leading | arrays).values()]
    drawable = [each["name"] for each in variables if each["drawable"]]
    widest = [name for name in drawable if name in cube and cube[name].ndim == cube["status"].ndim]
    opening = headline([name for name in widest if name != "status"] or widest)
    if "n" in cube.dims and has_given_size(cube):
        powers = (name for name in TRUE_POWERS if name in cube and not _is_empty(cube[name]))
        opening = next(powers, power_at_n(cube) or opening)
    first = (fields.budgeted(cube), fields.size_of(cube), opening, "n_verified_cases")
    power = power_at_n(cube) if has_given_size(cube) else "n_verified_power"
    kind = f"{cube.attrs.get('function', '')} cube".lstrip()
    cells = cube["status"].size
    return {
        "name": source.name,
        "summary": f"{kind}, {cells:,} {'cells' if cells > 1 else 'cell'}",
        "lead": _lead(cube),
        "progress": source.progress(),
        "dims": list(cube["status"].dims),
        "axes": axes,
        "pairs": _pairs(cube, axes),
        "variables": variables,
        "headline": opening,
        "first": list(dict.fromkeys([*first, power])),  # the fields at the top of the panel
        "start": _start(cube, opening),
        "unchecked": _unchecked(cube),
        "mostInBlock": MOST_IN_BLOCK,
        "budgeted": fields.budgeted(cube),
        "budgetIsVerified": fields.size_of(cube) in ("n", "n_verified", "n_verified_enrol"),
        "levels": SIZE_LEVELS,
        "fields": {"cautions": fields.CAUTIONS, "marks": fields.MARKS, "ratio": _RATIO},
        "bits": fields.MARK_BITS,
        "command": command_recipe(cube, {*arrays, *derived}),
    }


def field_names(description: dict[str, Any]) -> list[str]:
    """Name every field that the page with this description may ask for."""
    derived = [fields.CAUTIONS, fields.MARKS, description["budgeted"]]
    return [*(each["name"] for each in description["variables"]), *filter(None, derived)]
