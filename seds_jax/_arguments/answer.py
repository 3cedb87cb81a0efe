"""Chooses which of a question's variables to compute, and which to verify, and computes them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import xarray as xr

from .._engine.problem import Kernel
from .._engine.run import RunOptions, float_type
from .._errors import CautionWarning, warn
from .._questions.size import OF_THE_LEVEL, VerifiedSize, Verifying, formula_kernel, verified_kernel
from .._studies.study import Study
from .._studies.terms import NOT_VERIFIED
from .._studies.worth import worth_variables
from .._vocabulary.inputs import INPUTS
from .._vocabulary.variables import APPARENT, FOLLOWING, LEADING, SIMULATED_ONLY
from .call import Arguments
from .choices import pick_variables
from .combinations import refuse_unverifiable
from .grid import LabelledGrid

Names = tuple[str, ...]

MOST_VERIFIED = 10_000  # cells that are verified though nobody named that; they take seconds
# As the argument `variables`: the default ones, less those that no table or paragraph shows.
ONLY_SHOWN = object()


class _Chosen(NamedTuple):
    """The variables to compute, and how."""

    names: Names
    simulate: bool = True
    leads_with_truth: bool = False  # whether those such as `n_enrol` go with the verified size
    warning: str = ""  # if sizes that would usually be verified are not


@dataclass(frozen=True)
class Question:
    """A question whose answer is a design in each cell of a grid, with a size to verify."""

    function: str
    grid: LabelledGrid[Any]
    variables: Names  # all that its own kernel can give, but `status`
    kernel_for: Callable[[Names, str], Kernel]  # gives that kernel, for some of those and a dtype
    settings: Mapping[str, Any] = field(default_factory=dict)
    verifies_unasked: bool = True  # or else only the variables that are named are verified
    sums_only: bool = False  # whether every cell is summed, however many, and none is simulated
    also_needs: Names = ()  # what else the true power reads of its own kernel
    lacks: Names = ()  # the starts of the names of verified variables that it does not offer

    @property
    def _usually_verified(self) -> Names:
        """The variables of the study's true power that come by default."""
        names = self.grid.study.variables(self.grid.inputs).verified
        if "cost_per_patient" in self.grid.inputs:
            names = (*names, "n_verified_cost")
        if "accrual_rate" in self.grid.inputs and "duration" not in self.variables:
            names = (*names, "duration")
        return tuple(name for name in names if not name.startswith(self.lacks))

    @property
    def _verified(self) -> Names:
        """All the variables that the study's true power gives."""
        more = self.grid.study.variables(self.grid.inputs).on_request
        return (*self._usually_verified, *(n for n in more if not n.startswith(self.lacks)))

    # Which variables

    def _how_to_ask(self, why: str) -> str:
        """Word the warning that sizes were not verified for this reason, and say how to ask."""
        doubt = "the formula's size may lack its power"
        if "n_refined" in self.variables:
            doubt = "the refined size, n_refined, stands in"
        return (
            f"{NOT_VERIFIED} {why}, and {doubt}. To verify them all, ask for "
            'variables=["n_verified"] (--variables n_verified).'
        )

    def _too_much_to_verify(self) -> tuple[str, bool]:
        """Return a warning if not every cell is verified unasked, and whether the sums are."""
        cells = self.grid.unlabelled.cells
        most = self.grid.study.simulated_unasked
        if cells > MOST_VERIFIED:
            why = f"{cells:,} cells are over the {MOST_VERIFIED:,} that are verified unasked"
            return self._how_to_ask(why), False
        if cells <= most or not self.grid.traits.may_simulate:
            return "", True
        found = self._computed(_Chosen(("needs_simulation", "status"), False), {"progress": False})
        count = int(found.variables["needs_simulation"].values.sum())
        if count <= most:
            return "", True
        why = f"{count:,} cells need simulating, which is done unasked for {most}"
        return self._how_to_ask(why), count < cells

    def _named(self, names: Names) -> _Chosen:
        """Let a variable such as `n_enrol` go with the size that is named, or the usual one."""
        if self.sums_only or any(name.startswith("n_verified") for name in names):
            return _Chosen(names, simulate=not self.sums_only, leads_with_truth=True)
        has_its_size = not set(self.grid.study.terms.sizes).isdisjoint(names)
        if has_its_size or set(names).isdisjoint(FOLLOWING) or not self.verifies_unasked:
            return _Chosen(names)
        warning, has_sums = self._too_much_to_verify()
        return _Chosen(names, not warning, has_sums, warning)

    def _chosen(self, wanted: Any) -> _Chosen:
        """Choose by the argument `variables`. By default, all that can be had in a short time."""
        study, inputs = self.grid.study, self.grid.inputs
        if wanted is not None and wanted is not ONLY_SHOWN:
            derived = [name for name in ("threshold", *APPARENT) if name in self.grid.coords]
            offered = tuple(dict.fromkeys([*LEADING, *self.variables, *self._verified, *derived]))
            return self._named(pick_variables(wanted, offered, (*inputs, *derived)))

        def usual(names: Iterable[str]) -> Names:
            hidden = study.terms.never_shown if wanted is ONLY_SHOWN else ()
            return pick_variables(None, [n for n in names if not n.startswith(hidden)], inputs)

        every = [*LEADING, *self.variables, *self._usually_verified]
        summed = usual(name for name in every if name not in SIMULATED_ONLY)
        warning, has_sums = "", True
        if "n_verified" not in self.variables:  # or else the question verifies every cell anyway
            warning, has_sums = self._too_much_to_verify()
        if warning:
            return _Chosen(summed if has_sums else usual(self.variables), False, has_sums, warning)
        return _Chosen(usual(every) if self.grid.traits.may_simulate else summed, True, True)

    # Their kernel

    def _following(self, chosen: _Chosen) -> Names:
        """Name the formula's variables that are to go with the verified size."""
        if not chosen.leads_with_truth:
            return ()
        at_n = ["refined_power"] if "n" in self.grid.inputs else []
        return tuple(name for name in FOLLOWING if name in chosen.names and name not in at_n)

    def _own_kernel(self, names: Names, chosen: _Chosen, dtype: str) -> Kernel:
        """Return the question's kernel for `names`, without the true power.

        Variables such as `n_enrol` go with the refined size, unless a formula's size is named.
        """
        if self.sums_only:  # the sums replace all such variables, so no refined size is needed
            return self.kernel_for(names, dtype)
        names_a_size = not set(self.grid.study.terms.sizes).isdisjoint(chosen.names)
        is_refined = "n_refined" in self.variables and (chosen.leads_with_truth or not names_a_size)
        if "n_refined" in names or not is_refined or set(names).isdisjoint(FOLLOWING):
            return self.kernel_for(names, dtype)
        return replace(self.kernel_for((*names, "n_refined"), dtype), variables=names)

    def _kernel(self, chosen: _Chosen, dtype: str) -> Kernel:
        """Return the question's own kernel, wrapped in the true power if a variable needs it."""
        grid, study = self.grid, self.grid.study
        following = self._following(chosen)
        verified = tuple(n for n in chosen.names if n in (*self._verified, "needs_simulation"))
        if set(verified) <= set(self.variables) and not following:
            return self._own_kernel(chosen.names, chosen, dtype)
        refuse_unverifiable(grid)
        # The question may find some of the study's inputs, such as the best prevalence.
        found = (n for n in self.variables if n in INPUTS and n not in study.terms.at_n)
        needs = (*found, *study.power_needs, study.terms.formula_size, *self.also_needs, "status")
        needs = tuple(name for name in dict.fromkeys(needs) if name not in grid.inputs)
        own = tuple(dict.fromkeys([*(n for n in chosen.names if n not in verified), *needs]))
        # A sweep has no caution for each cell, so its status must say why one has no size.
        must_be_verified = study.must_be_verified or self.sums_only or not self.verifies_unasked
        verifying = Verifying(
            verified, following, chosen.simulate, must_be_verified, self.sums_only
        )
        function = VerifiedSize(study, self._own_kernel(own, chosen, "float64"), needs, verifying)
        return verified_kernel(function, chosen.names, grid.traits, grid.designs)

    def _kernel_for_added(self, chosen: _Chosen, dtype: str, added: Names) -> Kernel | None:
        """Return a kernel for the variables that a cube gains; None if all must be computed again.

        That is so where the formula's own values depend on whether a size is verified beside them.
        """
        if dtype != "float64" or self.grid.study.terms.describes_the_verified_size:
            return None
        if not set(chosen.names).isdisjoint(FOLLOWING):
            return None
        verified = [name for name in chosen.names if name in self._verified]
        names = list(added)
        if not set(added).isdisjoint(verified) and not set(verified).isdisjoint(OF_THE_LEVEL):
            names += verified  # a caution on the level covers every size in its result
        return self._kernel(chosen._replace(names=(*dict.fromkeys([*names, "status"]),)), dtype)

    def _computed(self, chosen: _Chosen, options: RunOptions) -> xr.Dataset:
        """Run the chosen variables' kernel on the grid."""
        dtype = float_type(options)
        settings = dict(self.settings)
        kernel = self._kernel(chosen, dtype)
        if chosen.leads_with_truth:
            self.grid.long_names["achieved_power"] = "True power at n, or at the verified size"
        elif "n_refined" in chosen.names:
            self.grid.long_names["achieved_power"] = "Refined power at n, or at the refined size"
        if chosen.warning and options.get("store") is not None:
            settings["simulated"] = False  # so that no fuller call resumes this cube

        def for_added(added: Names) -> Kernel | None:
            return self._kernel_for_added(chosen, dtype, added)

        return self.grid.run(self.function, kernel, options, None, for_added, **settings)

    def answer(self, wanted: Any, options: RunOptions) -> xr.Dataset:
        """Compute the result. `wanted` is the argument `variables`."""
        chosen = self._chosen(wanted)
        result = self._computed(chosen, options)
        if chosen.warning:
            warn(chosen.warning, CautionWarning)
        return result


def size_question(function: str, grid: LabelledGrid[Any], **how: Any) -> Question:
    """Ask how many patients the grid's study needs. `how` sets other fields of the `Question`."""

    def kernel_for(names: Names, dtype: str) -> Kernel:
        return formula_kernel(grid.study, grid.traits, names, dtype)

    names = (*grid.study.variables(grid.inputs).formula, *worth_variables(grid.inputs))
    return Question(function, grid, names, kernel_for, **how)


def size_of(kind: type[Study]) -> Callable[[Arguments], xr.Dataset]:
    """Return all that `answered_by` needs, for a function that sizes a study with no labels."""

    def answer(given: Arguments) -> xr.Dataset:
        grid = given.grid(kind.chosen(given), given.numbers_of_a_test())
        question = size_question(kind.terms.function, grid)
        return question.answer(given.get("variables"), given.options)

    return answer
