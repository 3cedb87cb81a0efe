"""Adds to any kernel's variables those that a study's power methods give.

They are named for a size, such as `n_verified`, and for what is found at it: `_power`,
`_power_mcse`, `_type1_error`, `_type1_upper`, `_enrol`, `_cost`, or a count such as `_cases`.
`verified_by` is the method of `n_verified`, and `n_verified_fisher` the size by a test that holds
its level, where the planned one does not. The others are at `n`, or else at the formula's size:
`exact_power` by a sum, `empirical_power` by simulation, and the type I error.
"""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.call import for_each_design, from_python
from .._engine.problem import Answers, Convention, Inputs, Kernel
from .._kernels.exact import type1_inflated
from .._kernels.objectives import cost_kernel
from .._power.choice import NO_METHOD, Sized, TruePower
from .._power.method import Columns
from .._studies.common import to_enrol
from .._studies.study import Study
from .._vocabulary.flags import Status

# Designs at once. More of them share more work, where they share any; fewer lose less to Ctrl-C.
_FEWEST, _MOST, _PARTS_OF_A_GRID = 256, 3 << 14, 8
_SECONDS_EACH = 3e-4
OF_THE_LEVEL = ("type1_inflated", "n_verified_fisher")
_SEPARATELY = 32  # designs at once, where each has a sum of its own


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
        self._each_label = {name: [value] for name, value in labels.items()}
        self._truth = study.true_power(designs, **labels)
        self.sizes = self._search()

    def _wants(self, *starts: str) -> bool:
        return any(name.startswith(starts) for name in self._variables)

    def _needs_the_size(self) -> bool:
        is_at_it = self._study.terms.describes_the_verified_size and "n" not in self._designs
        return self._wants("verified_by") or is_at_it

    def _search(self) -> dict[str, Sized]:
        sizes: dict[str, Sized] = {}
        lower: Sized | None = None
        for name, (start, guess, rule) in self._study.sizes_sought(self._designs).items():
            if not (self._wants(name) or (name == "n_verified" and self._needs_the_size())):
                continue
            # By the same rule, the size from a lower start stands unless it lies below this one.
            anew = True if lower is None else lower.n < start
            found = self._truth.least_size(
                self._designs[self._study.terms.target],
                np.where(anew, start, np.nan),
                guess,
                rule=rule,
                simulate=self._simulate,
            )
            sizes[name] = found if lower is None else Sized(*np.where(anew, found, lower))
            lower = None if rule else sizes[name]
        return sizes

    def _allowed(self, method: np.ndarray) -> np.ndarray:
        return (
            method
            if self._simulate
            else np.where(self._truth.is_simulated(method), NO_METHOD, method)
        )

    @functools.cached_property
    def _null(self) -> tuple[TruePower, np.ndarray]:
        """With the designs for which some table has the null effect."""
        designs = self._study.under_the_null(self._designs, **self._labels)
        exists = np.all([designs[name] > 0 for name in self._study.power_needs], axis=0)
        return self._study.true_power(designs, **self._labels), exists

    def _type1(self, prefix: str, n: np.ndarray, method: np.ndarray) -> Answers:
        null, exists = self._null
        upper, error, *_ = null.by(np.where(exists, method, NO_METHOD), n)
        return {f"{prefix}type1_error": error, f"{prefix}type1_upper": upper}

    def _cost(self, n: np.ndarray) -> np.ndarray:
        enrolled = {**self._designs, "n": to_enrol(n, self._designs["dropout"])}
        return for_each_design(cost_kernel, ("cost",), enrolled, study=self._study)["cost"]

    def _at_size(self, name: str) -> Answers:
        (n, method), answers = self.sizes[name], dict[str, Any]()
        if self._wants(f"{name}_power"):
            _, answers[f"{name}_power"], _, mcse = self._truth.by(method, n)
            answers[f"{name}_power_mcse"] = np.where(self._truth.is_simulated(method), mcse, np.nan)
        if self._wants(f"{name}_type1") or (
            self._wants(*OF_THE_LEVEL) and "n" not in self._designs
        ):
            answers |= self._type1(f"{name}_", n, method)
        for variable in set(self._variables) - answers.keys() - set(OF_THE_LEVEL):
            if variable == f"{name}_enrol":
                answers[variable] = to_enrol(n, self._designs.get("dropout", 0))
            elif variable == f"{name}_cost":
                answers[variable] = self._cost(n)
            elif variable.startswith(f"{name}_"):
                count = variable.removeprefix(f"{name}_")
                answers[variable] = self._study.count_at(count, n, self._designs)
        return {name: n, **answers}

    def _at_n(self) -> Answers:
        designs, truth, answers = self._designs, self._truth, dict[str, Any]()
        formula_size = designs[self._study.terms.formula_size]
        n = designs.get("n", formula_size)
        if self._study.terms.describes_the_verified_size and "n_verified" in self.sizes:
            n = designs.get("n", self.sizes["n_verified"].n)
        summed, first = truth.method_at(n, simulate=False), self._allowed(truth.method_at(n))
        if self._wants("needs_simulation"):
            answers["needs_simulation"] = truth.is_simulated(truth.search_method(formula_size))
        if self._wants("exact_power"):
            answers["exact_power"] = truth.by(summed, n).either
        if self._wants("type1", *OF_THE_LEVEL):
            # The formula's size is not the study's, and is not worth another simulation.
            simulates = "n" in designs and self._study.may_simulate(designs, self._each_label)
            answers |= self._type1("", n, first if simulates else summed)
        if self._wants("empirical"):
            method = self._allowed(truth.search_method(formula_size))
            method = np.where(truth.is_simulated(method), method, first)
            found = truth.by(np.where(truth.is_simulated(method), method, NO_METHOD), n)
            answers |= {"empirical_power": found.either, "empirical_power_mcse": found.mcse}
        return answers

    def _size_by_exact_test(self, wanted: np.ndarray) -> np.ndarray:
        study, sizes = self._study, np.full(wanted.size, np.nan)
        applies, labels = study.for_exact_test(self._designs, **self._labels)
        if (rows := np.flatnonzero(wanted & applies)).size:
            some = {name: values[rows] for name, values in self._designs.items()}
            found = _Verification(study, some, ["n_verified"], self._simulate, **labels)
            sizes[rows] = found.sizes["n_verified"].n
        return sizes

    def answers(self) -> Answers:
        answers = self._at_n()
        for name in self.sizes:
            answers |= self._at_size(name)
        if self._wants("verified_by"):
            answers["verified_by"] = self._truth.verified_by(self.sizes["n_verified"])
        if self._wants(*OF_THE_LEVEL):
            # With n given, the other sizes are not those of the study.
            prefixes = ["", *(f"{name}_" for name in self.sizes if "n" not in self._designs)]
            errors = (
                [answers[f"{p}type1_{part}"] for part in ("upper", "error")] for p in prefixes
            )
            answers["type1_inflated"] = np.any(
                [type1_inflated(a, b, self._designs) for a, b in errors], 0
            )
        if self._wants("n_verified_fisher"):
            answers["n_verified_fisher"] = self._size_by_exact_test(answers["type1_inflated"])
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

    def _at_size(self, n: np.ndarray, found: Inputs, inputs: Inputs, **labels: Any) -> Answers:
        """The formula's variables anew, wherever there is such a size."""
        there = from_python(self.formula, {**inputs, "n": n}, **labels)
        return {name: np.where(np.isnan(n), values, there[name]) for name, values in found.items()}

    def __call__(self, inputs: Inputs, **labels: Any) -> Answers:
        found = from_python(self.formula, inputs, **labels)
        # So that no power depends on what else was asked for, the methods see only what they need.
        known = {**{name: found[name] for name in self.needs}, **inputs}
        columns = dict(zip(known, np.broadcast_arrays(*map(np.ravel, known.values())), strict=True))
        answers = {name: np.full(columns["status"].size, np.nan) for name in self.variables}
        answers["status"] = columns["status"].copy()
        if (rows := np.flatnonzero(self.study.has_power(columns))).size:
            designs = {name: values[rows] for name, values in columns.items()}
            every = {**dict(self.fixed_labels), **labels}
            verified = _Verification(self.study, designs, self.variables, self.simulate, **every)
            for name, values in verified.answers().items():
                if name in self.variables:
                    answers[name][rows] = values
            sized = np.isfinite(designs[self.study.terms.formula_size])
            for n, _ in verified.sizes.values() if self.must_be_verified else ():
                answers["status"][rows[sized & np.isnan(n)]] = Status.too_large
            if (
                self.study.terms.describes_the_verified_size
                and "n" not in inputs
                and verified.sizes
            ):
                n = np.full(columns["status"].size, np.nan)
                n[rows] = verified.sizes["n_verified"].n
                found = self._at_size(n, found, inputs, **labels)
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
    one_by_one: bool = False,
) -> Kernel:
    """A kernel of `variables`: those that are `verified`, and the `formula` kernel's.

    That also gives what the power methods `need`. With `must_be_verified`, a size that cannot be
    found makes the status `too_large`. `dense_designs` is the size of the grid, if the study
    `verifies_grids` of its kind. Designs that may take seconds go `one_by_one`.
    """
    own = tuple(name for name in variables if name in verified)
    function = _Verified(
        study, formula, needs, own, tuple(fixed_labels.items()), simulate, must_be_verified
    )
    if formula.in_python:
        return replace(formula, function=function, variables=variables)
    points = 1 if one_by_one else _SEPARATELY
    kernel = Kernel(
        function, variables, Convention.NUMPY_ARRAYS, tile_points=points, chunk_points=8 * points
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
