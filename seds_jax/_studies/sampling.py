"""Who is assayed: a whole cohort, a sample nested in one, or cases and controls."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from .._engine.problem import Inputs
from .._errors import InputError
from .._words.phrases import Row
from ..core import Plan, Strata, plan
from ..core.draws import draw_sample, draw_table
from ..core.numerics import traced_once
from ..core.sampled import Sampling, cases_among
from ..core.table import Cells

_RATIO = "controls_per_case"


def each_replicate(draw: Callable[..., Any], keys: Array, *columns: Any) -> Any:
    """Call `draw(key, *numbers)` for each key. A row of the keys and of the columns is a design."""
    designs = jax.tree.map(lambda column: column[:, 0], columns)
    return jax.vmap(jax.vmap(draw, (0, *[None] * len(columns))))(keys, *designs)


@dataclass(frozen=True)
class SamplingScheme:
    """A way to choose who is assayed. It is hashable, and JAX takes it as static.

    The defaults here are those of a sample, whose ratio is the input `controls_per_case`.
    """

    name: ClassVar[str]
    is_sample: ClassVar[bool] = True
    takes_clusters: ClassVar[bool] = True  # whether its table shows the variance between sites
    whose_table: ClassVar[str] = "those assayed"

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    def check(self, given: Mapping[str, Any]) -> None:
        """Refuse the arguments that do not go with this sampling."""

    def check_analysed(self, given: Collection[str]) -> None:
        """Refuse a finished study's `prevalence` or `n`, unless this sampling needs it."""
        for name, scheme in (("prevalence", "case_control"), ("n", "nested")):
            if (name in given) != (scheme == self.name):
                raise InputError(f'{name} goes with sampling "{scheme}": give both or neither')

    def check_inputs(self, inputs: Collection[str]) -> None:
        """Refuse inputs that do not go with it, once those that are 0 throughout are left out."""
        if "censoring" in inputs:
            raise InputError(f"{self.name} sampling with censoring is not derived: drop one")

    @property
    def default_inputs(self) -> dict[str, float]:
        """The inputs that it needs, with the values that they have if they are not given."""
        return {_RATIO: 1}

    @property
    def coordinates(self) -> dict[str, str]:
        """The coordinates by which a result records this sampling."""
        return {"sampling": self.name}

    @traced_once
    def plan(self, inputs: Inputs) -> Plan:
        """Return the planned test of a design with these inputs and this sampling."""
        given = {
            name: inputs[name] for name in inspect.signature(plan).parameters if name in inputs
        }
        return plan(**given, sampling=self.name)

    def assayed(self, inputs: Inputs, prevalence: Any) -> tuple[Any, Any]:
        """Return the cases and the controls who are assayed, as shares of the size."""
        return Sampling(**{self.name: inputs[_RATIO]}).assayed(prevalence)

    def cases(self, inputs: Inputs, n: Any) -> Any:
        """Return the cases that a study of `n` has, or expects."""
        return n * inputs["prevalence"]

    def most_controls_per_case(self, prevalence: Any) -> Any:
        """Return the greatest ratio of controls to cases that a study can have."""
        return jnp.inf

    def draw(self, keys: Array, s: Strata, inputs: Inputs) -> Cells:
        """Draw the table of those who are assayed, for each key."""
        return each_replicate(draw_sample, keys, s, inputs["n"], self.plan(inputs).sampling)

    def known(self, inputs: Inputs) -> Any:
        """Return what the analysis knows besides the table: the `known` of `wald_fit`."""
        return inputs["prevalence"]

    def share_of_cases(self, cells: Cells, inputs: Inputs) -> Any:
        """Return the prevalence as a study with this table estimates it, or knows it."""
        return inputs["prevalence"]

    def variance_of_log_odds(self, share: Any, inputs: Inputs) -> Any:
        """Return the variance of the log odds of the estimated `share_of_cases`."""
        return 0

    def assays_apart(self, row: Row, n: float) -> float | None:
        """Return how many of `n` patients are assayed; None if they all are."""
        return None

    def fixed_groups(self, row: Row, n: float) -> tuple[float, float] | None:
        """Return the cases and the controls among `n`; None if their numbers are random."""
        return None

    def ratio_in_words(self, row: Row) -> str:
        controls = "control" if row[_RATIO] == 1 else "controls"
        return f"{row[_RATIO]:g} {controls} for each case"

    @property
    def in_words(self) -> str:
        return self.name.replace("_", "-")


class Cohort(SamplingScheme):
    """Every patient is assayed."""

    name = "cohort"
    is_sample = False
    whose_table = "the evaluable patients"

    def check(self, given: Mapping[str, Any]) -> None:
        if _RATIO in given:
            raise InputError('controls_per_case needs sampling "nested" or "case_control"')

    def check_inputs(self, inputs: Collection[str]) -> None:
        pass

    @property
    def default_inputs(self) -> dict[str, float]:
        return {}

    @property
    def coordinates(self) -> dict[str, str]:
        return {}

    def assayed(self, inputs: Inputs, prevalence: Any) -> tuple[Any, Any]:
        return Sampling().assayed(prevalence)

    def draw(self, keys: Array, s: Strata, inputs: Inputs) -> Cells:
        return each_replicate(draw_table, keys, s, inputs["n"])


class Nested(SamplingScheme):
    """All of a cohort's cases, and some of its non-cases. Sizes count the cohort."""

    name = "nested"
    takes_clusters = False

    def most_controls_per_case(self, prevalence: Any) -> Any:
        return 1 / prevalence - 1

    def known(self, inputs: Inputs) -> Any:
        return inputs["n"]

    def share_of_cases(self, cells: Cells, inputs: Inputs) -> Any:
        return (cells[0] + cells[2]) / inputs["n"]

    def variance_of_log_odds(self, share: Any, inputs: Inputs) -> Any:
        return 1 / (inputs["n"] * share * (1 - share))

    def assays_apart(self, row: Row, n: float) -> float | None:
        return float(sum(n * share for share in self.assayed(row, row["prevalence"])))


class CaseControl(SamplingScheme):
    """Fixed numbers of cases and controls, with the prevalence known. Sizes count specimens."""

    name = "case_control"

    def cases(self, inputs: Inputs, n: Any) -> Any:
        return cases_among(n, inputs[_RATIO])

    def fixed_groups(self, row: Row, n: float) -> tuple[float, float] | None:
        cases = float(cases_among(n, row[_RATIO]))
        return cases, n - cases


COHORT, NESTED, CASE_CONTROL = Cohort(), Nested(), CaseControl()
SCHEMES = {scheme.name: scheme for scheme in (COHORT, NESTED, CASE_CONTROL)}
