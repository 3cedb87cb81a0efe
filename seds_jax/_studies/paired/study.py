"""A study of a new test against an old one, on the same patients."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from ..._engine.problem import Answers, Inputs
from ..._errors import InputError, unknown
from ..._power.method import Columns, PowerMethod, without
from ..._power.simulator import Experiment, Simulation
from ..._vocabulary.flags import Status
from ..._vocabulary.inputs import INPUTS, MEASURES, PAIRED_ANALYSES
from ..._vocabulary.variables import LEADING, LEVEL_IN_FAVOUR, SIMULATED_ONLY
from ..._words.layout import rate_percent
from ..._words.phrases import Row, has
from ...core import OperatingPoint, Plan
from ...core.sampled import cases_among
from ..patients import PatientExperiment
from ..sampling import CASE_CONTROL, NESTED
from ..study import SideTable, SizeSought, Study
from .agreement import sizes_over_correlation, sizes_over_discordance
from .experiments import DeLongExperiment, PairedRatesAim
from .formula import SIZES, areas_formula, discordance_of, rates_formula, size_and_slack
from .terms import AGREEMENT, CLASSES, MOST_SIMULATED, MOST_SUMMED, PAIRED_TERMS, claims_in
from .words import paragraph, the_claim


@dataclass(frozen=True)
class Paired(Study):
    """Of Se, Sp or both. `chosen` may give `PairedAreas` instead."""

    terms, implies_objective = PAIRED_TERMS, True
    power_needs: ClassVar[tuple[str, ...]] = ("se", "sp")
    most_patients: ClassVar[int] = MOST_SUMMED  # by the formula, that are verified

    claims: tuple[str, ...] = tuple(CLASSES)

    # Its inputs and variables

    @classmethod
    def chosen(cls, given: Mapping[str, Any]) -> Self:
        kind: Any = PairedAreas if "auc_old" in given else Paired
        return kind(super().chosen(given).sampling, claims_in(given))

    def check(self, given: Mapping[str, Any]) -> None:
        if not (claims := claims_in(given)):
            raise InputError("give the old test's se_old, sp_old or both; or its auc_old")
        if "auc" in claims and claims[1:]:
            raise InputError("compare the rates, se_old and sp_old, or the areas, but not both")
        if self.sampling == NESTED:
            raise InputError('a paired study takes the sampling "cohort" or "case_control"')
        for rate in CLASSES:
            for name in (f"{rate}_margin", f"{rate}_discordance"):
                if rate not in claims and np.any(given.get(name, 0)):
                    raise InputError(f"{name} belongs to a claim about {rate}: give {rate}_old")
            if {"correlation", f"{rate}_discordance"} <= given.keys():
                raise InputError(f"give {rate}_discordance or correlation, but not both")
        super().check(given)

    def analysis_named(self, name: Any, given: Mapping[str, Any]) -> str:
        if name is None:
            return "score"
        if name not in ("score", "exact"):
            raise unknown("analysis", name, ("score", "exact"))
        if name == "exact" and any(np.any(given.get(f"{r}_margin", 0)) for r in CLASSES):
            raise InputError('the exact analysis tests superiority only: with a margin use "score"')
        return str(name)

    def answers(self, question: str) -> bool:
        return question in ("compare", "optimize")

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        lacks_a_rate = "auc" not in inputs and ("se" in inputs) != ("sp" in inputs)
        return (
            *["threshold"] * ("auc" in inputs),
            *(*SIZES, "binding_goal"),
            *(f"discordant_{CLASSES[rate]}" for rate in self.claims),
            *(() if lacks_a_rate else ("se", "sp", "ppv", "npv")),
        )

    def verified_variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        cost = ["n_verified_cost"] * ("cost_per_patient" in inputs)
        return (*LEADING, "n_verified_cases", *cost, "exact_power", *LEVEL_IN_FAVOUR)

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        return False

    # Its formula

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        """It is the score test's, whatever the analysis."""
        return rates_formula(self.sampling, inputs)

    def unrounded(self, inputs: Inputs, variables: Sequence[str], **labels: Any) -> Answers:
        return rates_formula(self.sampling, inputs, whole=lambda size: size)

    def size_and_slack(
        self, point: OperatingPoint, inputs: Inputs, test: Plan
    ) -> tuple[Array, Array]:
        return size_and_slack(self.sampling, point, inputs, test)

    # Its true power

    def experiment(self, **labels: Any) -> Experiment:
        return PatientExperiment(self.sampling, (PairedRatesAim(self.claims, labels["analysis"]),))

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        from .sums import PairedSums  # SciPy is slow to import

        return [PairedSums(designs, self.sampling, labels["analysis"])]

    def has_power(self, designs: Columns) -> np.ndarray:
        """With a given n there is a power even if a claim is out of reach."""
        return super().has_power(designs) | (designs["status"] == Status.infeasible)

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        guess = designs["n_paired"]
        return {"n_verified": SizeSought(np.where(guess <= self.most_patients, 1, np.nan), guess)}

    def under_the_null(self, designs: Columns, **labels: Any) -> list[Columns]:
        """For each claim: the new test is just its margin worse, and disagrees as often."""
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

    def checks_level(self, inputs: Collection[str], **labels: Any) -> bool:
        return labels["analysis"] in ("score", "delong_t")

    def count_at(self, what: str, n: np.ndarray, designs: Columns) -> np.ndarray:
        """Its cases."""
        if self.sampling == CASE_CONTROL:
            return cases_among(n, designs["controls_per_case"])
        return n * designs["prevalence"]

    # Its sentences

    def paragraph(self, row: Row, horizon: str | None = None) -> str:
        return paragraph(self.sampling, row, horizon)

    def side_table(self, row: Row, n: float) -> SideTable | None:
        return sizes_over_discordance(self, row, n)

    def aim(self, row: Row) -> str:
        measures = " and ".join(MEASURES[name] for name in self.claims)
        return f"To compare the new test's {measures} with the old test's"

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        for rate in self.claims:
            yield INPUTS[f"{rate}_old"].long_name, rate_percent(row[f"{rate}_old"])
            discordance = discordance_of(rate, row[rate], row)
            yield INPUTS[f"{rate}_discordance"].long_name, rate_percent(discordance)
            yield f"Claim for {MEASURES[rate]}", the_claim(row, rate)
        yield "Analysis", PAIRED_ANALYSES[row["analysis"]]

    def advantages(self, row: Row) -> dict[str, float]:
        return {
            name: row[name] - row[f"{name}_old"] + row.get(f"{name}_margin", 0)
            for name in self.claims
        }

    def power_curve(self, row: Row, sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        return sizes, ["exact_power"] * has(row, "exact_power")


class PairedAreas(Paired):
    power_needs, must_be_verified, most_patients = (), False, MOST_SIMULATED

    def analysis_named(self, name: Any, given: Mapping[str, Any]) -> str:
        if name is None:
            return "delong_t"
        if name not in ("delong_t", "delong"):
            raise InputError(f'two areas are compared by "delong_t" or "delong", not {name!r}')
        return str(name)

    def variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return SIZES

    def verified_variables(self, inputs: Collection[str]) -> tuple[str, ...]:
        return (*LEADING, "n_verified_cases", *SIMULATED_ONLY, *LEVEL_IN_FAVOUR)

    def may_simulate(self, inputs: Collection[str], labels: Mapping[str, Collection[Any]]) -> bool:
        return True

    def formula(
        self, inputs: Inputs, variables: Sequence[str], dtype: str, **labels: Any
    ) -> Answers:
        return areas_formula(self.sampling, inputs)

    def experiment(self, **labels: Any) -> Experiment:
        return DeLongExperiment(labels["analysis"])

    def power_methods(self, designs: Columns, **labels: Any) -> list[PowerMethod]:
        return [Simulation(self.experiment(**labels), designs, MOST_SIMULATED)]

    def sizes_sought(self, designs: Columns) -> dict[str, SizeSought]:
        from .areas import large_sample_size  # SciPy is slow to import

        sought = super().sizes_sought(designs)["n_verified"]
        return {"n_verified": sought._replace(guess=large_sample_size(designs))}

    def under_the_null(self, designs: Columns, **labels: Any) -> list[Columns]:
        """The new test has the old one's area."""
        return [{**designs, "auc": designs["auc_old"]}]

    def side_table(self, row: Row, n: float) -> SideTable | None:
        return sizes_over_correlation(row)

    def hypotheses(self, row: Row) -> Iterator[tuple[str, str]]:
        for name in ("auc", "auc_old", "sd_ratio", "correlation"):
            yield INPUTS[name].long_name, f"{row.get(name, 0):g}"
        yield "Analysis", PAIRED_ANALYSES[row["analysis"]]

    def power_curve(self, row: Row, sizes: np.ndarray) -> tuple[np.ndarray, list[str]]:
        return sizes[::6], ["empirical_power"] * has(row, "n_verified")
