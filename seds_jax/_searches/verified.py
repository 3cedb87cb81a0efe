"""Adds to any kernel's variables those that a study's power methods give.

They are named for a size, such as `n_verified`, and for what is found at it: `_power`,
`_power_mcse`, `_type1_error`, `_type1_upper`, `_enrol`, or a count such as `_cases`. `verified_by`
is the method of the leading size. The others are at `n`, or else at the formula's size:
`exact_power` by a sum, `empirical_power` where the size itself was simulated, and the type I error.
"""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.call import from_python
from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._kernels.exact import type1_inflated
from .._power.choice import NO_METHOD, Sized, TruePower
from .._power.method import Columns
from .._studies.common import to_enrol
from .._studies.study import Study
from .._vocabulary.flags import Status

SIMULATED_ONLY = ("n_verified_power_mcse", "empirical_power", "empirical_power_mcse")
# Designs at once. More of them share more work, where they share any; fewer lose less to Ctrl-C.
_FEWEST, _MOST, _PARTS_OF_A_GRID = 256, 3 << 14, 8
_SECONDS_EACH = 3e-4


class _Verification:
    """For designs that have a power. Each part is found only if a variable needs it."""

    def __init__(
        self,
        study: Study,
        designs: Columns,
        variables: Collection[str],
        simulate: bool,
        **labels: Any,
    ) -> None:
        self._study, self._designs, self._labels = study, designs, labels
        self._variables, self._simulate = variables, simulate
        self._truth = study.true_power(designs, **labels)
        self.sizes = self._search()

    def _wants(self, *starts: str) -> bool:
        return any(name.startswith(starts) for name in self._variables)

    def _search(self) -> dict[str, Sized]:
        sizes: dict[str, Sized] = {}
        lower: Sized | None = None
        for name, (start, guess) in self._study.sizes_sought(self._designs).items():
            leads = name == self._study.terms.verified_size
            if not (self._wants(name) or (leads and self._wants("empirical", "verified_by"))):
                continue
            # The size from a lower start stands, unless it lies below this one.
            anew = True if lower is None else lower.n < start
            found = self._truth.least_size(
                self._designs["power"],
                np.where(anew, start, np.nan),
                guess,
                simulate=self._simulate,
            )
            sizes[name] = lower = found if lower is None else Sized(*np.where(anew, found, lower))
        return sizes

    @functools.cached_property
    def _null(self) -> TruePower:
        designs = self._study.under_the_null(self._designs, **self._labels)
        return self._study.true_power(designs, **self._labels)

    def _type1(self, prefix: str, n: np.ndarray, method: np.ndarray) -> Answers:
        """Only a sum gives it, and only where some table has the null effect."""
        known = ~self._truth.is_simulated(method) & (self._null.method_at(1) == method)
        upper, error, *_ = self._null.by(np.where(known, method, NO_METHOD), n)
        return {f"{prefix}type1_error": error, f"{prefix}type1_upper": upper}

    def _at_size(self, name: str) -> Answers:
        (n, method), answers = self.sizes[name], dict[str, Any]()
        if self._wants(f"{name}_power"):
            _, answers[f"{name}_power"], _, mcse = self._truth.by(method, n)
            answers[f"{name}_power_mcse"] = np.where(self._truth.is_simulated(method), mcse, np.nan)
        if self._wants(f"{name}_type1") or (
            self._wants("type1_inflated") and "n" not in self._designs
        ):
            answers |= self._type1(f"{name}_", n, method)
        for variable in self._variables:
            if variable == f"{name}_enrol":
                answers[variable] = to_enrol(n, self._designs.get("dropout", 0))
            elif variable.startswith(f"{name}_") and variable not in answers:
                count = variable.removeprefix(f"{name}_")
                answers[variable] = self._study.count_at(count, n, self._designs)
        return {name: n, **answers}

    def _at_n(self) -> Answers:
        designs, truth, answers = self._designs, self._truth, dict[str, Any]()
        n = designs["n" if "n" in designs else self._study.terms.formula_size]
        summed = truth.method_at(n, simulate=False)
        if self._wants("exact_power"):
            answers["exact_power"] = truth.by(summed, n).either
        if self._wants("type1"):
            answers |= self._type1("", n, summed)
        if self._wants("empirical"):
            method = self.sizes[self._study.terms.verified_size].method
            answers["needs_simulation"] = simulated = truth.is_simulated(method)
            found = truth.by(np.where(simulated & self._simulate, method, NO_METHOD), n)
            answers |= {"empirical_power": found.either, "empirical_power_mcse": found.mcse}
        return answers

    def answers(self) -> Answers:
        answers = self._at_n()
        for name in self.sizes:
            answers |= self._at_size(name)
        if self._wants("verified_by"):
            leading = self.sizes[self._study.terms.verified_size]
            answers["verified_by"] = self._truth.verified_by(leading)
        if self._wants("type1_inflated"):
            # With n given, the other sizes are not those of the study.
            prefixes = ["", *(f"{name}_" for name in self.sizes if "n" not in self._designs)]
            errors = (
                [answers[f"{p}type1_{part}"] for part in ("upper", "error")] for p in prefixes
            )
            answers["type1_inflated"] = np.any(
                [type1_inflated(a, b, self._designs) for a, b in errors], 0
            )
        return answers


@dataclass(frozen=True)
class _Verified:
    study: Study
    formula: Kernel
    needs: tuple[str, ...]
    variables: tuple[str, ...]
    fixed_labels: tuple[tuple[str, Any], ...]
    simulate: bool
    must_be_verified: bool

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found = from_python(self.formula, inputs, **labels)
        # So that no power depends on what else was asked for, the methods see only what they need.
        known = {**{name: found[name] for name in self.needs}, **inputs}
        columns = dict(zip(known, np.broadcast_arrays(*map(np.ravel, known.values())), strict=True))
        answers = {name: np.full(columns["status"].size, np.nan) for name in self.variables}
        answers["status"] = columns["status"].copy()
        if (rows := np.flatnonzero(self.study.has_power(columns))).size:
            designs = {name: values[rows] for name, values in columns.items()}
            labels = {**dict(self.fixed_labels), **labels}
            verified = _Verification(self.study, designs, self.variables, self.simulate, **labels)
            for name, values in verified.answers().items():
                if name in self.variables:
                    answers[name][rows] = values
            sized = np.isfinite(designs[self.study.terms.formula_size])
            for n, _ in verified.sizes.values() if self.must_be_verified else ():
                answers["status"][rows[sized & np.isnan(n)]] = Status.too_large
        for flag in answers.keys() & {"type1_inflated", "needs_simulation", "verified_by"}:
            answers[flag] = np.nan_to_num(answers[flag])
        return {**found, **answers}


def with_true_power(
    study: Study,
    formula: Kernel,
    needs: tuple[str, ...],
    variables: tuple[str, ...],
    verified: Collection[str],
    *,
    fixed_labels: Inputs,
    simulate: bool,
    must_be_verified: bool,
    dense_designs: int = 0,
) -> Kernel:
    """A kernel of `variables`: those that are `verified`, and the `formula` kernel's.

    That also gives what the power methods `need`. With `must_be_verified`, a size that cannot be
    found makes the status `too_large`. `dense_designs` is the size of the grid, if the study
    `verifies_grids` of its kind.
    """
    own = tuple(name for name in variables if name in verified)
    function = _Verified(
        study, formula, needs, own, tuple(fixed_labels.items()), simulate, must_be_verified
    )
    if formula.in_python:
        return replace(formula, function=function, variables=variables)
    kernel = Kernel(
        function, variables, Convention.NUMPY_ARRAYS, tile_points=_FEWEST, chunk_points=_FEWEST
    )
    if not dense_designs:
        return kernel
    chunk = min(max(dense_designs // _PARTS_OF_A_GRID, _FEWEST), _MOST)
    return replace(
        kernel,
        tile_points=_MOST,
        chunk_points=chunk,
        seconds_each=_SECONDS_EACH,
        calls_devices=True,
    )
