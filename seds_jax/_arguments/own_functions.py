"""A user's ROC curve or objective, as a JAX function: traced, and checked before any work."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._engine.call import for_each_design
from .._engine.frozen import FrozenFunction
from .._engine.problem import Answers, Inputs
from .._engine.settings import own_settings
from .._errors import InputError, unknown
from .._questions.curves import Curve, OwnCurve
from .._questions.scoring import DesignOnCurve, OwnObjective
from .._vocabulary.inputs import LABELS
from .cutoffs import check_direction
from .grid import LabelledGrid

# A function is checked in so many designs, at so many places along the curve. Both are judgements.
_SAMPLED_DESIGNS = 8
_SAMPLED_PLACES = 256


def _numbers(what: str, count: int, returned: Any) -> list[Array]:
    """Return what a user's function returned as `count` scalars, or refuse it."""
    is_sequence = isinstance(returned, tuple | list) or np.shape(returned)
    values = list(returned) if is_sequence else [returned]
    if len(values) != count or any(each is None or np.shape(each) for each in values):
        wanted = "one number" if count == 1 else "two numbers, se and sp"
        raise InputError(f"{what} must return {wanted} for one design")
    return [jnp.asarray(each, float) for each in values]


@functools.lru_cache(maxsize=64)
def _check_derivative(function: FrozenFunction) -> None:
    """Trace the function's derivative, which raises if JAX cannot take it."""

    def slopes(values: dict[str, Array]) -> Any:
        return jax.jvp(function, (values,), (values,))

    with own_settings():
        jax.eval_shape(slopes, dict.fromkeys(function.names, np.float64(0.5)))


def _frozen(what: str, count: int, function: Callable[..., Any], names: Any) -> FrozenFunction:
    """Trace a user's function of these `names` into `count` numbers, or say why JAX cannot."""
    try:
        frozen = FrozenFunction(lambda values: _numbers(what, count, function(values)), names)
        _check_derivative(frozen)
    except InputError:
        raise
    except Exception as error:  # whatever the user's code raises
        first_line = str(error).partition("\n")[0]
        raise InputError(
            f"{what} cannot be traced and differentiated by JAX ({type(error).__name__}: "
            f"{first_line}). Use jax.numpy and jax.scipy, not NumPy, SciPy or math, and "
            "jnp.where, not if"
        ) from error
    return frozen


def own_curve(function: Callable[..., Any], names: Collection[str]) -> OwnCurve:
    """Trace a user's function from a threshold, and parameters with these names, to Se and Sp."""

    def rates(values: dict[str, Array]) -> Any:
        return function(values["threshold"], **{name: values[name] for name in names})

    return OwnCurve(_frozen("the function roc", 2, rates, ("threshold", *names)))


class _DesignView:
    """The argument of a user's objective. It notes in `read` which attributes are used."""

    def __init__(self, values: Mapping[str, Any], read: set[str]) -> None:
        self._values = values
        self._read = read

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name.startswith("n_verified"):
            raise InputError(
                f"an objective cannot read {name}, which has no derivative: use n_refined, "
                "which is nearly the same. The size at the optimum is then verified"
            )
        if name not in self._values:
            raise unknown("attribute of a design", name, self._values)
        self._read.add(name)
        return self._values[name]


def own_objective(
    function: Callable[..., Any],
    grid: LabelledGrid[Any],
    names: Collection[str],
    parameters: Collection[str],
) -> OwnObjective:
    """Trace a user's objective for each estimand. It may read the numbers with these `names`.

    Of those, its own `parameters` are also passed by keyword, if its signature takes them.
    """
    taken = inspect.signature(function).parameters if parameters else {}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in taken.values())
    keywords = [name for name in parameters if takes_any or name in taken]

    def frozen(estimand: str | None) -> FrozenFunction:
        labels = {"sampling": grid.study.sampling.name}
        if estimand:
            labels["estimand"] = estimand
        read: set[str] = set()

        def value(values: dict[str, Array]) -> Any:
            design = _DesignView({**values, **labels}, read)
            return function(design, **{name: getattr(design, name) for name in keywords})

        # The first trace shows what it reads, and only that need be computed.
        _frozen("the objective", 1, value, sorted(names))
        return _frozen("the objective", 1, value, sorted(read - labels.keys()))

    estimands: list[Any] = [each.name for each in grid.estimands] or [None]
    return OwnObjective(tuple((name, frozen(name)) for name in estimands))


def _along_the_curve(grid: LabelledGrid[Any]) -> dict[str, np.ndarray]:
    """Return an even sample of the designs as flat columns, each at many a `place` from 0 to 1."""
    sample = grid.thinned(_SAMPLED_DESIGNS * len(grid.unlabelled.layers)).unlabelled
    first = (0,) * len(sample.label_dims)
    columns = {
        name: np.repeat(sample.broadcast(name)[first], _SAMPLED_PLACES)
        for name in sample.inputs.keys() - set(LABELS)
    }
    places = np.linspace(0, 1, _SAMPLED_PLACES)
    return {**columns, "place": np.tile(places, int(np.prod(sample.shape)))}


def _rates_kernel(inputs: Inputs, curve: OwnCurve) -> Answers:
    """Compute a user's curve at a `place` from 0 to 1 along the range of thresholds."""
    place = inputs["place"]
    threshold = inputs["threshold_from"] * (1 - place) + inputs["threshold_to"] * place
    se, sp = curve.rates(threshold, inputs)
    return {"se": se, "sp": sp, "side": curve.side(threshold, inputs)}


def check_curve(curve: OwnCurve, grid: LabelledGrid[Any], *, has_range: bool) -> None:
    """Refuse a user's curve that is no ROC curve, or that the default thresholds do not span."""
    columns = _along_the_curve(grid)
    found = for_each_design(_rates_kernel, ("se", "sp", "side"), columns, 2048, curve=curve)
    se, sp, side = (values.reshape(-1, _SAMPLED_PLACES) for values in found.values())
    ends = f"{columns['threshold_from'].min():g} to {columns['threshold_to'].max():g}"
    known = ~np.isnan(se + sp)
    if not known.any():
        raise InputError(f"the function roc gives NaN throughout, at thresholds from {ends}")
    for name, rates in (("se", se), ("sp", sp)):
        wrong = np.abs(rates - 0.5) > 0.5 + 1e-6
        if wrong.any():
            raise InputError(
                f"the function roc gives {name} {rates[wrong][0]:g} at a threshold from {ends}, "
                "but a rate is from 0 to 1: check it, and threshold_range"
            )
    row = int(known.sum(axis=1).argmax())
    check_direction(se[row, known[row]], sp[row, known[row]])
    if not has_range and (side[:, 0] * side[:, -1] != -1).any():
        raise InputError(f"thresholds from {ends} do not span this curve: give threshold_range")


def check_objective(objective: OwnObjective, curve: Curve, grid: LabelledGrid[Any]) -> None:
    """Refuse a user's objective that is NaN wherever there is a size."""
    columns = _along_the_curve(grid)
    if "prevalence_from" in columns:
        share = np.arange(columns["place"].size) * 0.618 % 1  # the golden ratio spreads them evenly
        low, high = columns["prevalence_from"], columns["prevalence_to"]
        columns["prevalence"] = low + (high - low) * share
    columns = {**grid.study.sampling.default_inputs, **columns}
    names = (grid.study.terms.formula_size, "objective_value")
    has_size = False
    for study in grid.studies:
        kernel = DesignOnCurve(study, curve, objective, names)
        sizes, values = for_each_design(kernel, names, columns, 256).values()
        if np.isfinite(values[np.isfinite(sizes)]).any():
            return
        has_size |= bool(np.isfinite(sizes).any())
    if has_size:
        raise InputError(
            "the objective gives NaN, or is infinite, throughout the curve, so nothing is best"
        )
