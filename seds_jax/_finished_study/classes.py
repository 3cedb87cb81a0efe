"""Judges the goals of a finished screening study, which has further classes of cases."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.problem import Answers, Inputs
from .._studies.goals.classes import key_of
from .._studies.goals.terms import goals_in
from .._vocabulary.flags import Status
from .._words.phrases import Row
from .sentence import the_rate
from .table import Findings

OF_A_GOAL = ("", "_low", "_high", "_p_value", "_goal_met")  # the endings of a rate's variables


@dataclass(frozen=True)
class ClassFindings:
    """The kernel of `analyse` for further classes. Its `fp` and `tn` are of those in no class."""

    findings: Findings
    classes: tuple[tuple[str, float, float, float], ...]  # each one's name, tp, fn and goal

    def variables(self, inputs: Inputs) -> tuple[str, ...]:
        """Name the variables that it gives for these inputs."""
        names = []
        for rate in ("se", "sp"):
            endings = OF_A_GOAL if rate in goals_in(inputs) else OF_A_GOAL[:3]
            names += [rate + ending for ending in endings]
        names += [f"{key_of(each[0])}_se{ending}" for each in self.classes for ending in OF_A_GOAL]
        return (*names, "goals_met", "status")

    def __call__(self, inputs: Inputs) -> Answers:
        flat = np.broadcast_arrays(*map(np.ravel, inputs.values()))
        inputs = dict(zip(inputs, flat, strict=True))
        with np.errstate(all="ignore"):
            answers = self.findings.rate("se", inputs) | self.findings.rate("sp", inputs)
            verdicts = [answers[f"{rate}_goal_met"] for rate in goals_in(inputs)]
            for name, *numbers in self.classes:
                own = (np.full(flat[0].shape, number, float) for number in numbers)
                found = self.findings.rate(
                    "se", {**inputs, **dict(zip(("tp", "fn", "se_goal"), own, strict=True))}
                )
                answers |= {f"{key_of(name)}_{variable}": found[variable] for variable in found}
                verdicts.append(found["se_goal_met"])
        return answers | {
            "goals_met": np.all(verdicts, 0),
            "status": np.full(flat[0].shape, Status.ok),
        }

    def sentence(self, row: Row) -> str:
        """Write the passage that reports one row of the result."""
        said = [the_rate(row, "se", "sensitivity for the main outcome")]
        for name, _, _, goal in self.classes:
            own: dict[str, Any] = {f"se{end}": row[f"{key_of(name)}_se{end}"] for end in OF_A_GOAL}
            said.append(the_rate({**row, **own, "se_goal": goal}, "se", f"sensitivity for {name}"))
        said.append(the_rate(row, "sp", "specificity, among the patients in no class,"))
        said.append(
            "Every goal was met." if row["goals_met"] == "yes" else "Not every goal was met."
        )
        return " ".join(said)
