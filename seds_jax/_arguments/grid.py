"""Turns a call's keywords into a checked grid with its coordinates, and runs a kernel on it."""

import copy
import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._cube.labelled import dataset, variable
from .._engine.by_cell import label_by_cell
from .._engine.problem import Grid, InputArray, Kernel, KernelForAdded
from .._engine.run import RunOptions, run
from .._errors import InputError
from .._recorded import file_notes_of
from .._studies.study import Study, Traits, labelled
from .._vocabulary.inputs import INFLATING, Input
from .._vocabulary.variables import CATALOGUE, as_scaled
from ..core.estimands import BUILT_IN, RD, Estimand
from .choices import estimand_named, fingerprint, listed
from .domains import checked, shown_name

Axis = ArrayLike | xr.DataArray
Range = tuple[Axis, Axis] | Sequence[Axis]
Estimands = str | Estimand | Sequence[str | Estimand] | xr.DataArray | None
Kind = TypeVar("Kind", bound=Study)


def refuse_repeats(name: str, values: np.ndarray) -> None:
    """Raise if an axis has some value twice."""
    if (values[1:] > values[:-1]).all():  # the usual case, which needs no sort
        return
    ordered = np.sort(values)
    repeats = ordered[1:][ordered[1:] == ordered[:-1]]
    if repeats.size:
        raise InputError(
            f"{shown_name(name)} repeats the value {repeats[0]}: an axis needs distinct "
            "values (a table of scenarios takes DataArrays, or --scenarios)"
        )


class LabelledGrid(Generic[Kind]):
    """The checked inputs of one call. Their order is that of the result's dimensions."""

    def __init__(
        self,
        study: Kind,
        estimand: Estimands,
        numbers: Mapping[str, Any],
        records: Mapping[str, Input] | None = None,
    ) -> None:
        """Check the `numbers` by their records: first any `records` given, then the study's."""
        self.study = study
        self._records = records or {}
        self._own_variables: dict[str, dict[str, Any]] = {}
        self.settings: dict[str, Any] = {}  # inputs that are not coordinates
        self.digests: dict[str, str] = {}  # of functions and data, to tell one cube from another
        self.file_notes: list[str] = []  # the warnings about any file that the inputs are from
        self.sizes: dict[str, int] = {}
        self.inputs: dict[str, InputArray] = {}
        self.coords: dict[str, xr.Variable] = {}
        self.labels: dict[str, tuple[Hashable, ...]] = {}
        self.label_dims: list[str] = []
        # The choices of each label that differs from cell to cell. An input holds their positions.
        self._by_cell: dict[str, tuple[Hashable, ...]] = {}
        self.long_names: dict[str, str] = {}  # of variables, where the catalogue's do not hold
        self.estimands: tuple[Estimand, ...] = ()
        if "null" in numbers:  # a question about an effect
            self._add_estimands(BUILT_IN if estimand is None else estimand)
        for name, given in numbers.items():
            self._add_number(name, given)
        self._check_test()
        if "adjusted_effect" in self.inputs:
            self._check_adjusted_effect()
        # Where these are 0 throughout, the kernels skip their arithmetic altogether.
        for name in ("censoring", "null"):
            if name in self.inputs and not self.inputs[name].values.any():
                del self.inputs[name]
        study.sampling.check_inputs(self.inputs)
        for name, value in study.coordinates.items():
            self.coords[name] = variable(name, (), value)

    @property
    def unlabelled(self) -> Grid:
        """The grid as the engine takes it, without its coordinates."""
        return Grid(self.sizes, self.inputs, self.labels, tuple(self.label_dims))

    @property
    def designs(self) -> int:
        """The number of cells, not counting the dimensions of labels."""
        return math.prod(self.sizes.values())

    @property
    def studies(self) -> list[Kind]:
        """The study with each combination of the grid's labels."""
        names = [*self.labels, *self._by_cell]
        combinations = itertools.product(*map(self.choices, names))
        return [labelled(self.study, dict(zip(names, each, strict=True))) for each in combinations]

    @property
    def traits(self) -> Traits:
        """What may be assumed of the true power in every cell."""
        return Traits.of_all([study.traits(self.inputs) for study in self.studies])

    def thinned(self, cells: int) -> Self:
        """Return a grid of at most so many cells, spread evenly along each of this one's axes."""
        kept = dict(self.sizes)
        while math.prod(kept.values()) * len(self.unlabelled.layers) > cells:
            longest = max(kept, key=kept.__getitem__)
            kept[longest] = kept[longest] * 7 // 8
        if kept == self.sizes:
            return self
        thin = copy.copy(self)
        places = {
            dim: np.linspace(0, self.sizes[dim] - 1, size).round().astype(int)
            for dim, size in kept.items()
        }
        thin.coords = {
            name: v.isel(places, missing_dims="ignore") for name, v in self.coords.items()
        }
        thin.sizes = kept
        thin.inputs = {}
        for name, (dims, values) in self.inputs.items():
            for axis, dim in enumerate(dims):
                if dim in places:
                    values = values.take(places[dim], axis)
            thin.inputs[name] = InputArray(dims, values)
        return thin

    def add_label(self, dim: str, given: Any, resolve: Callable[[Any], Any]) -> tuple[Any, ...]:
        """Add an input that is chosen by name, as a scalar or as a leading dimension."""
        values = tuple(map(resolve, listed(dim, given)))
        names = np.array([getattr(value, "name", value) for value in values], object)
        refuse_repeats(dim, names)
        self.labels[dim] = values
        if np.ndim(given) or len(values) > 1:
            self.label_dims.append(dim)
            self.coords[dim] = variable(dim, (dim,), names)
        else:
            self.coords[dim] = variable(dim, (), names[0])
        return values

    def add_label_by_cell(
        self, label: str, choices: tuple[Any, ...], positions: xr.Variable
    ) -> None:
        """Add an input that is chosen by name, and differs along other inputs' dimensions."""
        names = np.array([getattr(choice, "name", choice) for choice in choices], object)
        dims = tuple(map(str, positions.dims))
        places = positions.values.astype(int)
        self._by_cell[label] = choices
        self.inputs[label] = InputArray(dims, places.astype(float))
        self.coords[label] = variable(label, dims, names[places])

    def choices(self, label: str) -> tuple[Any, ...]:
        """Return the values that a label takes anywhere in the grid."""
        return self._by_cell.get(label) or self.labels.get(label, ())

    def _add_estimands(self, given: Any) -> None:
        """Add the estimands as a label, or cell by cell if they lie along another dimension."""
        if not isinstance(given, xr.DataArray) or given.dims in ((), ("estimand",)):
            self.estimands = self.add_label("estimand", given, estimand_named)
            return
        chosen = [estimand_named(value) for value in listed("estimand", given.values.ravel())]
        self.estimands = tuple(dict.fromkeys(chosen))
        positions = np.reshape([self.estimands.index(e) for e in chosen], given.shape)
        dims = self._adopt_dims("estimand", given)
        self.add_label_by_cell("estimand", self.estimands, xr.Variable(dims, positions))

    def _add_dim(self, name: str, dim: str, size: int) -> None:
        """Add a dimension of the input `name`, whose size must agree with any other input's."""
        if dim not in self.label_dims and self.sizes.setdefault(dim, size) != size:
            raise InputError(
                f"{name} has {size} values along {dim!r}, where another input has {self.sizes[dim]}"
            )

    def _add_coord(self, name: str, key: str, labels: xr.Variable) -> None:
        """Add a coordinate of the input `name`, whose values must agree with any other input's."""
        known = self.coords.get(key)
        if known is not None and not known.equals(labels):
            raise InputError(f"{name} and another input disagree about the labels in {key!r}")
        self.coords[key] = labels

    def _adopt_dims(self, name: str, given: xr.DataArray) -> tuple[str, ...]:
        """Take over a DataArray's dimensions and its own labels, but not an earlier result's."""
        for dim, size in given.sizes.items():
            self._add_dim(name, str(dim), size)
        for key, coord in given.coords.items():
            own = key in given.dims or key not in CATALOGUE
            if own and coord.ndim and key not in (name, *self.label_dims):
                self._add_coord(name, str(key), coord.variable.to_base_variable())
        return tuple(map(str, given.dims))

    def _in_label_order(self, name: str, given: xr.DataArray) -> xr.DataArray:
        """Line up an input that differs by estimand with the estimands asked for."""
        for dim in self.labels.keys() & set(given.dims):
            wanted = self.coords[dim].values
            absent = [label for label in wanted.flat if label not in given[dim].values]
            if absent:
                raise InputError(f"{name} has no value for the {dim} {absent[0]!r}")
            given = given.sel({dim: wanted})
        return given

    def add_variable(self, name: str, attrs: dict[str, Any]) -> None:
        """Give these CF attributes to a variable whose name comes from the user."""
        self._own_variables[name] = attrs

    def describe(self, name: str) -> dict[str, Any]:
        """Return the CF attributes that an input or a variable has in this grid's result."""
        if name in self._own_variables:
            return self._own_variables[name]
        if own := self._records.get(name):
            return {"long_name": own.long_name}
        attrs = self.study.attributes(name)
        if name in self.long_names:
            attrs["long_name"] = self.long_names[name]
        return as_scaled(name, attrs, self.inputs)

    def _add_number(self, name: str, given: Any) -> None:
        """Check a numeric input, and add it with its dimensions and its coordinate."""
        domain = (self._records.get(name) or self.study.terms.record(name)).domain
        if isinstance(given, xr.DataArray):
            self.file_notes += file_notes_of(given)
            given = self._in_label_order(name, given)
            values = checked(name, given.values, domain)
            dims = self._adopt_dims(name, given)
        else:
            values = checked(name, given, domain)
            if values.ndim > 1:
                raise InputError(
                    f"{shown_name(name)} has {values.ndim} dimensions: name them with a DataArray"
                )
            dims = (name,) if values.ndim else ()
        if dims == (name,):
            refuse_repeats(name, values)
            self._add_dim(name, name, values.size)
        self.inputs[name] = InputArray(dims, values)
        self._add_coord(name, name, variable(name, dims, values, self.describe))

    def first_not_below(self, low: str, high: str, *, strictly: bool) -> tuple[float, float] | None:
        """Return two inputs' values in some cell where `low` is not below `high`, or None."""
        a, b = self.inputs[low], self.inputs[high]
        if set(a.dims) & set(b.dims):
            pair = xr.broadcast(*(xr.DataArray(v.values, dims=v.dims) for v in (a, b)))
            lows, highs = (side.values.ravel() for side in pair)
        else:
            lows, highs = a.values.max(keepdims=True).ravel(), b.values.min(keepdims=True).ravel()
        wrong = np.flatnonzero(lows >= highs if strictly else lows > highs)
        return (lows[wrong[0]], highs[wrong[0]]) if wrong.size else None

    def _check_test(self) -> None:
        """Refuse a power that is not above alpha, and a null that no risk difference can have."""
        if "power" in self.inputs:
            pair = self.first_not_below("alpha", "power", strictly=True)
            if pair:
                raise InputError(f"power ({pair[1]:g}) must be above alpha ({pair[0]:g})")
        dims, null = self.inputs.get("null", InputArray((), np.zeros(())))
        applies_to_rd = RD in self.labels.get("estimand", ()) and "estimand" not in dims
        largest = np.abs(null).max()
        if applies_to_rd and largest >= 1:
            raise InputError(
                f"null is {largest:g}, but a risk difference lies between -1 and 1: choose "
                "the estimand, and give a ratio's null on the log scale"
            )

    def _check_adjusted_effect(self) -> None:
        """Refuse an adjusted effect that is meant for a ratio, where an estimand is RD."""
        dims, effect = self.inputs["adjusted_effect"]
        if RD not in self.labels.get("estimand", ()) or "estimand" in dims:
            return
        if len(self.estimands) > 1:
            raise InputError(
                "one adjusted_effect cannot be both an RD and a log ratio: choose the estimand"
            )
        largest = np.abs(effect).max()
        if largest >= 1:
            raise InputError(
                f"adjusted_effect is {largest:g}, but a risk difference lies between -1 and 1"
            )

    def add_hidden(self, name: str, dims: Sequence[Hashable], values: np.ndarray) -> None:
        """Feed the kernel values that were derived, not given: unchecked, and no coordinate."""
        for dim, size in zip(dims, values.shape, strict=True):
            self._add_dim(name, str(dim), size)
        self.inputs[name] = InputArray(tuple(map(str, dims)), np.asarray(values, float))

    def run(
        self,
        function: str,
        kernel: Kernel,
        options: RunOptions,
        summaries: xr.Dataset | None = None,
        kernel_for_added: KernelForAdded | None = None,
        **settings: Any,
    ) -> xr.Dataset:
        """Run the kernel in every cell, and return the result of the public `function`.

        The result also gets the `summaries`, and records the `settings`. `kernel_for_added` gives
        a kernel for only those variables that a stored cube lacks.
        """
        not_axes = (name for name, coord in self.coords.items() if coord.dims != (name,))
        clashes = self.sizes.keys() & {*kernel.variables, *not_axes}
        if clashes:
            raise InputError(
                f"the dimension {min(clashes)!r} has the name of another input or variable"
            )

        def by_cell(own: Kernel) -> Kernel:
            for label, choices in self._by_cell.items():
                own = label_by_cell(own, label, choices)
            return own

        def for_added(names: tuple[str, ...]) -> Kernel | None:
            found = kernel_for_added(names) if kernel_for_added else None
            return None if found is None else by_cell(found)

        settings |= self.settings
        if options.get("store") is not None:
            settings |= self.digests
            custom = (estimand for estimand in self.estimands if estimand not in BUILT_IN)
            settings.update({f"contrast {e.name}": fingerprint(e) for e in custom})
        facts = {"study": self.study.terms.name}
        if self.file_notes:
            facts["file_notes"] = "\n".join(dict.fromkeys(self.file_notes))
        inflating = " and ".join(name for name in INFLATING if name in self.inputs)
        if inflating:
            facts["approximate"] = f"sizes that allow for {inflating} are approximate"
        summaries = (dataset({}, {}, {}) if summaries is None else summaries).assign_attrs(facts)
        return run(
            function,
            by_cell(kernel),
            self.unlabelled,
            self.coords,
            options,
            settings,
            summaries,
            self.describe,
            for_added,
        )
