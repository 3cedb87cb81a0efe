"""A cube as the page needs it described: its axes, its variables and their words."""

import json
from typing import Any

import xarray as xr

from .._commands import command_recipe
from .._cube.overlays import SIZE_LEVELS, contoured, is_doubted, ridge_of
from .._cube.slicing import default_axes, is_geometric, is_numeric
from .._recorded import terms_of
from .._vocabulary.flags import FLAGS, STATUS_WORDS
from .._vocabulary.inputs import ANALYSES, MEASURES, PAIRED_ANALYSES
from .._vocabulary.variables import LEADING, attributes, headline, in_words, spans_decades
from .._words.phrases import ESTIMAND_WORDS
from . import fields
from .source import Source

_WORDS = {"estimand": ESTIMAND_WORDS, "analysis": PAIRED_ANALYSES | ANALYSES, "measure": MEASURES}
_MORE_IS_BETTER = ("efficiency", "power", "assurance", "gain")
# A picture needs two dimensions, so these stand in as axes of one value.
_STAND_INS = ("estimand", "measure", "prevalence", "power", "alpha", "youden")


def _axis(array: xr.DataArray) -> dict[str, Any]:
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
    axes = [_axis(cube[dim]) for dim in cube["status"].dims]
    fixed = [_axis(cube[n]) for n in _STAND_INS if n in cube.coords and not cube[n].ndim]
    blank = [_axis(xr.DataArray([""], name=name)) for name in ("Design", "Study")]
    return axes + [*fixed, *blank][: max(2 - len(axes), 0)]


def _pairs(cube: xr.Dataset, axes: list[dict[str, Any]]) -> list[list[Any]]:
    """The axes across and up: by default, and for each choice of one of them."""
    by_size = [each["name"] for each in sorted(axes, key=lambda each: -len(each["values"]))]

    def pair(across: Any, up: Any) -> list[Any]:
        x, y = default_axes(cube, *(dim if dim in cube.dims else None for dim in (across, up)))
        x = across or x or next(dim for dim in by_size if dim != (up or y))
        return [across, up, x, up or y or next(dim for dim in by_size if dim != x)]

    return [pair(None, None), *(pair(d, None) for d in by_size), *(pair(None, d) for d in by_size)]


def _flag_words(array: xr.DataArray) -> list[str] | None:
    """xarray may have dropped a flag's attributes."""
    attrs = {**(attributes(str(array.name)) if array.name in FLAGS else {}), **array.attrs}
    return str(attrs["flag_meanings"]).split() if "flag_meanings" in attrs else None


def _merit(cube: xr.Dataset, name: str) -> tuple[str, int] | None:
    """What makes a cell of this variable's map the best, and 1 if less is better."""
    if name.endswith(_MORE_IS_BETTER):
        return name, -1
    if name in (*fields.SIZES, "objective_value") or name.endswith(("_min", "cost")):
        return name, 1
    size = fields.size_of(cube)
    return (size, 1) if size and size in cube.data_vars else None


def _of_the_formula(cube: xr.Dataset, name: str) -> str:
    """The words that set a variable apart from those of the verified size, if it needs any."""
    terms = terms_of(cube)
    if name in cube.coords:
        return ""
    is_at_it = "n" not in cube.coords and not terms.describes_the_verified_size
    if name in terms.at_n and is_at_it and "n_verified" in cube:
        return "at the formula's size"
    return "by the formula" * (name in terms.of_the_formula)


def _variable(cube: xr.Dataset, array: xr.DataArray) -> dict[str, Any]:
    name, title = str(array.name), in_words(array)
    is_by_formula = bool(ending := _of_the_formula(cube, name))
    if is_by_formula and "formula" not in title:
        words = f"{array.attrs.get('long_name', name)}, {ending}"
        title = in_words(array.assign_attrs(long_name=words))
    return {
        "name": name,
        "title": title,
        "drawable": name in cube.data_vars and array.dtype.kind in "fiub",
        "fixed": name in cube.coords and not array.ndim,
        "byFormula": is_by_formula,
        "flags": _flag_words(array),
        "words": {s.name: w for s, w in STATUS_WORDS.items()}
        if name == "status"
        else _WORDS.get(name, {}),
        "isSize": array.attrs.get("units") == "patients",
        "log": spans_decades(array),
        "contoured": contoured(cube, name),
        "ridges": [[dim, merit] for dim in cube.dims if (merit := ridge_of(cube, name, str(dim)))],
        "doubted": is_doubted(cube, name),
        "merit": _merit(cube, name),
    }


def _lead(cube: xr.Dataset) -> str:
    """What a reader must know first, if the cube has no verified size."""
    if "n_verified" in cube or "n_verified_enrol" in cube:
        return ""
    settings, text = json.loads(cube.attrs.get("settings", "{}")), "This cube has no verified size."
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


def describe(source: Source) -> dict[str, Any]:
    cube, axes = source.cube, _axes(source.cube)
    corner = cube.isel(dict.fromkeys(cube.dims, 0))
    needed = fields.needed_for(cube, ("se", "sp"))
    known = fields.with_every_rate(corner.drop_vars(set(cube.data_vars) - {*needed}).compute())
    arrays = {name: cube[name] for name in (*cube.coords, *cube.data_vars)}
    derived = {name: known[name] for name in known.data_vars if name not in arrays}
    if "effect" in cube and "estimand" in cube.coords:
        words = {"long_name": "Expected ratio, or risk difference"}
        derived[fields.RATIO] = xr.DataArray(0.0, name=fields.RATIO, attrs=words)
    varying = {name: each for name, each in arrays.items() if name in cube.coords and each.ndim}
    leading = {
        name: arrays[name] for name in ("recommended_n", *LEADING, "n_refined") if name in arrays
    }
    variables = [_variable(cube, each) for each in (varying | derived | leading | arrays).values()]
    drawable = [each["name"] for each in variables if each["drawable"]]
    widest = [name for name in drawable if cube[name].ndim == cube["status"].ndim]
    kind, cells = f"{cube.attrs.get('function', '')} cube".lstrip(), cube["status"].size
    return {
        "name": source.name,
        "summary": f"{kind}, {cells:,} cell{'s' * (cells > 1)}",
        "lead": _lead(cube),
        "progress": source.progress(),
        "dims": list(cube["status"].dims),
        "axes": axes,
        "pairs": _pairs(cube, axes),
        "variables": variables,
        "headline": headline([name for name in widest if name != "status"] or widest),
        "budgeted": fields.budgeted(cube),
        "budgetIsVerified": str(fields.size_of(cube)).startswith("n_verified"),
        "levels": SIZE_LEVELS,
        "fields": {"cautions": fields.CAUTIONS, "marks": fields.MARKS, "ratio": fields.RATIO},
        "bits": fields.MARK_BITS,
        "command": command_recipe(cube, {*arrays, *derived}),
    }


def field_names(description: dict[str, Any]) -> list[str]:
    """All that the page may ask for."""
    derived = [fields.CAUTIONS, fields.MARKS, description["budgeted"]]
    return [*(each["name"] for each in description["variables"]), *filter(None, derived)]
