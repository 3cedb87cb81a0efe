"""A study of a new test against an old one, on the same patients."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from ..._engine.problem import Answers, Inputs
from ..._errors import InputError, unknown
from ..._power.columns import Columns, without
from ..._power.method import PowerMethod
from ..._power.simulator import Experiment, Simulation
from ..._power.true_power import SizeSought
from ..._vocabulary.flags import MOST_SUMMED_BY_CLASS, ROUNDING_ERROR, Status
from ..._vocabulary.variables import LEADING, LEVEL_IN_FAVOUR, SIMULATED_ONLY
from ...core import OperatingPoint, Plan, round_up
from ...core.goals import goals_power, out_of_reach, size_for_all
from ..patients import PatientExperiment
from ..sampling import NESTED
from ..study import Rounding, Slack, Study, Traits, Variables
from .experiments import DeLongExperiment, PairedRatesAim
from .formula import SIZES, PairedDesign, areas_formula, discordance_of, rates_formula
from .terms import AGREEMENT, CLASSES, PAIRED_TERMS, claims_in

# Patients. Two areas are simulated patient by patient, and a study of this size takes 40 s.
_MOST_SIMULATED = 20_000


def _check_claims(given: Mapping[str, Any]) -> None:
    """Refuse a call that has no claim, or has inputs for a claim that it does not make."""
    claims = claims_in(given)
    if not claims:
        raise InputError("give the old test's se_old, sp_old or both; or its auc_old")
    if "auc" in claims and len(claims) > 1:
        raise InputError("compare the rates, se_old and sp_old, or the areas, but not both")
    for rate in CLASSES:
        for name in (f"{rate}_margin", f"{rate}_discordance"):
            if rate not in claims and np.any(given.get(name, 0)):
                raise InputError(f"{name} belongs to a claim about {rate}: give {rate}_old")
        if {"correlation", f"{rate}_discordance"} <= given.keys():
            raise InputError(f"give {rate}_discordance or correlation, but not both")


@dataclass(frozen=True)
class Paired(Study[PairedDesign]):
    """Tests that the new test's Se, Sp or both beat the old test's, less any margins.

    Its formula and its smooth power are the score test's, whatever the analysis.
    """

    terms = PAIRED_TERMS
    power_needs: ClassVar[tuple[str, ...]] = ("se", "sp")

    analysis: str = "score"
    claims: tuple[str, ...] = tuple(CLASSES)

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        """Make the study of the rates; or with `auc_old`, a `PairedAreas`."""
        _check_claims(given)
        sampling = super().chosen(given).sampling
        if sampling == NESTED:
            raise InputError('a paired study takes the sampling "cohort" or "case_control"')
        kind: Any = PairedAreas if "auc_old" in given else Paired
        study = kind(sampling, claims=claims_in(given))
        for name in np.ravel(given.get("analysis", [])).tolist():
            study.check_analysis(name, given)
        return study

    def check_analysis(self, name: Any, given: Mapping[str, Any]) -> None:
        """Refuse an analysis that cannot test these claims."""
        if name not in ("score", "exact"):
            raise unknown("analysis", name, ("score", "exact"))
        if name == "exact" and any(np.any(given.get(f"{r}_margin", 0)) for r in CLASSES):
            raise InputError('the exact analysis tests superiority only: with a margin use "score"')

    def traits(self, inputs: Collection[str]) -> Traits:
        return Traits(
            may_simulate=False,
            checks_level=self.analysis == "score",
            # A stated agreement is impossible once the new test is much better than the old.
            is_capped=not set(AGREEMENT).isdisjoint(inputs),
            most_summed=MOST_SUMMED_BY_CLASS,
        )

    def variables(self, inputs: Collection[str]) -> Variables:
        formula = [*SIZES, "binding_goal", *(f"discordant_{CLASSES[r]}" for r in self.claims)]
        if "auc" in inputs:
            formula.insert(0, "threshold")
        has_one_rate = "auc" not in inputs and ("se" in inputs) != ("sp" in inputs)
        if not has_one_rate:
            formula += ["se", "sp", "ppv", "npv"]
        verified = (*LEADING, "n_verified_cases", "exact_power", *LEVEL_IN_FAVOUR)
        return Variables(tuple(formula), verified)

    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = round_up,
    ) -> Answers:
        return rates_formula(self.sampling, inputs, whole)

    def design(self, inputs: Inputs, point: OperatingPoint, test: Plan) -> PairedDesign:
        return PairedDesign.of_rates(self.sampling, inputs, point, test)

    def smooth_size(self, design: PairedDesign, rule: str = "refined") -> Array:
        return size_for_all(out_of_reach(design.endpoints, design.advantage <= 0), design.test)

    def smooth_power(self, design: PairedDesign, n: Array, rule: str = "refined") -> Array:
        return goals_power(design.endpoints, n)

    def slack(self, design: PairedDesign) -> Slack:
        return Slack(limits=design.room + ROUNDING_ERROR, aim=design.advantage)

    def experiment(self) -> Experiment:
        return PatientExperiment(self.sampling, (PairedRatesAim(self.claims, self.analysis),))

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        from ..._power.class_sum import ClassSum  # SciPy is slow to import
        from .sums import paired_claims

        model = functools.partial(paired_claims, self.sampling.name, self.analysis)
        return [ClassSum(designs, MOST_SUMMED_BY_CLASS, model, self.sampling.name)]

    def has_power(self, designs: Columns) -> np.ndarray:
        """Count a claim that is out of reach too, since a given `n` has a power even then."""
        return super().has_power(designs) | (designs["status"] == Status.infeasible)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = designs["n_paired"]
        return {"n_verified": SizeSought(np.where(guess <= MOST_SUMMED_BY_CLASS, 1, np.nan), guess)}

    def under_the_null(self, designs: Columns) -> list[Columns]:
        """Make the new test just its margin worse in each claim, and let it disagree as often."""
        others = without(designs, [*AGREEMENT, *(f"{rate}_old" for rate in CLASSES)])
        return [
            {
                **others,
                rate: designs[f"{rate}_old"] - designs.get(f"{rate}_margin", 0),
                f"{rate}_old": designs[f"{rate}_old"],
                f"{rate}_discordance": discordance_of(rate, designs[rate], designs),
            }
            for rate in self.claims
        ]


@dataclass(frozen=True)
class PairedAreas(Paired):
    """Tests that the new test's AUC is above the old test's, by DeLong's statistic."""

    power_needs = ()
    must_be_verified = False

    analysis: str = "delong_t"

    def check_analysis(self, name: Any, given: Mapping[str, Any]) -> None:
        if name not in ("delong_t", "delong"):
            raise InputError(f'two areas are compared by "delong_t" or "delong", not {name!r}')

    def traits(self, inputs: Collection[str]) -> Traits:
        return Traits(checks_level=self.analysis == "delong_t")

    def why_not(self, question: str) -> str:
        return (
            "two areas are compared over their whole curves, so their size depends on no operating "
            "point. Give compare several values of auc"
        )

    def variables(self, inputs: Collection[str]) -> Variables:
        return Variables(SIZES, (*LEADING, "n_verified_cases", *SIMULATED_ONLY, *LEVEL_IN_FAVOUR))

    def formula(
        self,
        inputs: Inputs,
        variables: Sequence[str],
        dtype: str = "float64",
        whole: Rounding = round_up,
    ) -> Answers:
        return areas_formula(self.sampling, inputs, whole)

    def experiment(self) -> Experiment:
        return DeLongExperiment(self.analysis)

    def power_methods(self, designs: Columns) -> list[PowerMethod]:
        return [Simulation(self.experiment(), designs, _MOST_SIMULATED)]

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        from .areas import large_sample_size  # SciPy is slow to import

        start = np.where(designs["n_paired"] <= _MOST_SIMULATED, 1, np.nan)
        return {"n_verified": SizeSought(start, large_sample_size(designs))}

    def under_the_null(self, designs: Columns) -> list[Columns]:
        """Give the new test the old one's area."""
        return [{**designs, "auc": designs["auc_old"]}]
