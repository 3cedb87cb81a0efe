"""The one way from a question about a study to its result, with any verified sizes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from .._cautions import warn_of
from .._engine.problem import Kernel
from .._engine.run import RunOptions, float_type
from .._errors import InputError
from .._searches.verified import SIMULATED_ONLY, with_true_power
from .._studies.study import FormulaKernel, Study
from .._vocabulary.inputs import INFLATING, INPUTS
from .arguments import Arguments
from .choices import listed, pick_variables
from .grid import LabelledGrid
from .size_check import SizeCheck

Names = tuple[str, ...]
# Cells, where nobody has asked for that by name: by sums that share no work, and by simulation.
_MOST_SLOW, _MOST_SIMULATED = 1024, 8
# A larger grid, or a cube, is checked on an even sample that is computed anew.
_CHECKED_WHOLE, _CHECKED_SAMPLE = 1 << 18, 1 << 12


@dataclass(frozen=True)
class WithVerified:
    """As `variables`: the default ones, and the verified ones too if they are quick."""

    only_shown: bool = False  # leave out what no table or paragraph shows


@dataclass(frozen=True)
class Question:
    function: str
    grid: LabelledGrid[Any]
    variables: Names  # all that its kernel can give, but `status`
    kernel_for: Callable[[Names, str], Kernel]  # for some of those, and a dtype
    check: SizeCheck | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def _kernel(self, names: Names, dtype: str, simulate: bool = True) -> Kernel:
        study, inputs = self.grid.study, self.grid.inputs
        verified = {*study.verified_variables(inputs), "needs_simulation"}
        if verified.isdisjoint(set(names) - set(self.variables)):
            return self.kernel_for(names, dtype)
        # The question may find some of the study's inputs, such as the best prevalence.
        found_inputs = (name for name in self.variables if name in INPUTS)
        needs = (*found_inputs, *study.power_needs, study.terms.formula_size, "status")
        needs = tuple(name for name in dict.fromkeys(needs) if name not in inputs)
        formula = tuple(dict.fromkeys([*(n for n in names if n not in verified), *needs]))
        return with_true_power(
            study,
            self.kernel_for(formula, "float64"),
            needs,
            names,
            verified,
            fixed_labels=self.grid.power_labels,
            simulate=simulate,
            # A sweep has no caution for each cell, so its status must say why one has no size.
            must_be_verified=study.must_be_verified or self.function == "sweep",
            dense_designs=self.grid.designs * study.verifies_grids(inputs),
        )

    def _computed(self, names: Names, options: RunOptions, simulate: bool = True) -> xr.Dataset:
        kernel = self._kernel(names, float_type(options), simulate)
        return self.grid.run(self.function, kernel, options, **self.settings)

    def _verified_if_quick(self, names: Names, options: RunOptions) -> xr.Dataset:
        """Simulation is slow, so it is for only a few cells. Its variables come only with it."""
        is_few = self.grid.unlabelled.cells <= _MOST_SIMULATED
        result = self._computed((*names, "needs_simulation"), options, simulate=is_few)
        if not 0 < result.variables["needs_simulation"].values.sum() <= _MOST_SIMULATED:
            return result.drop_vars(["needs_simulation", *SIMULATED_ONLY])
        return result.drop_vars("needs_simulation") if is_few else self._computed(names, options)

    def _chosen(self, wanted: Any) -> tuple[Names, Names]:
        """The variables to compute; and those among them that were not asked for, but are quick."""
        study, grid = self.grid.study, self.grid
        offered = study.offered_variables(self.variables, grid.inputs)
        if wanted is not None and not isinstance(wanted, WithVerified):
            self._refuse_unverifiable(listed("variables", wanted), offered)
            return pick_variables(wanted, offered, grid.inputs), ()
        usual = study.default_variables(self.variables, grid.inputs, grid.designs)
        usual = [
            name for name in usual if not (wanted and wanted.only_shown) or study.is_shown(name)
        ]
        names = pick_variables(usual, offered, grid.inputs)
        is_quick = study.verifies_grids(grid.inputs) or grid.unlabelled.cells <= _MOST_SLOW
        if not wanted or not is_quick or "analysis" in grid.label_dims:
            return names, ()
        added = tuple(name for name in offered if name not in (*names, *self.variables))
        size = study.terms.verified_size
        leading = (name for name in (size, f"{size}_enrol") if name in added)
        return tuple(dict.fromkeys([*leading, *names, *added])), added

    def _refuse_unverifiable(self, names: list[Any], offered: Names) -> None:
        plain = self.grid.inputs.keys() - set(INFLATING)
        for name in names:
            if name not in offered and name in self.grid.study.verified_variables(plain):
                inflating = " and ".join(n for n in INFLATING if n in self.grid.inputs)
                raise InputError(
                    f"there is no {name} with {inflating}: such sizes are not verified"
                )

    def _checked(
        self, compute: Callable[[Names, RunOptions], xr.Dataset], names: Names, options: RunOptions
    ) -> xr.Dataset:
        grid, check = self.grid, self.check
        if check is None or not check.applies_to(names):
            return compute(names, options)
        more, single = check.lacking(grid, names), not grid.sizes
        if options.get("store") is None and grid.unlabelled.cells <= _CHECKED_WHOLE:
            check.run(grid, result := compute(names + more, options), single=single)
            return result.drop_vars(more) if more else result
        result = compute(names, options)
        by_formula = tuple(name for name in names if name in (*self.variables, "status"))
        kernel = self.kernel_for(by_formula + more, float_type(options))
        sample = grid.thinned(min(_CHECKED_SAMPLE, 16 * kernel.tile_points))
        check.run(sample, sample.run(self.function, kernel, {}), single=single)
        return result

    def answer(self, wanted: Any, options: RunOptions) -> xr.Dataset:
        """`wanted` is the argument `variables`."""
        names, added = self._chosen(wanted)
        if not added:
            return self._checked(self._computed, names, options)
        result = self._checked(self._verified_if_quick, names, options)
        # What nobody asked for must silence no warning.
        warn_of(result.drop_vars(added, errors="ignore"))
        return result


def size_question(
    function: str, grid: LabelledGrid[Any], check: SizeCheck | None = None
) -> Question:
    """How many patients does the grid's study need?"""

    def kernel_for(names: Names, dtype: str) -> Kernel:
        return Kernel(FormulaKernel(grid.study, names, dtype), names)

    return Question(function, grid, grid.study.variables(grid.inputs), kernel_for, check)


def size_of(kind: type[Study]) -> Callable[[Arguments], xr.Dataset]:
    """For `answered_by`: all that a function needs to size a kind of study."""

    def answer(given: Arguments) -> xr.Dataset:
        grid = given.grid(kind.chosen(given), given.numbers_of_a_test())
        return size_question(kind.terms.function, grid).answer(
            given.get("variables"), given.options
        )

    return answer
