"""Verified sizes of screening studies: one design, and 1,000."""

from typing import Any

import numpy as np
from timing import header, timed, verdict

import seds_jax as sj

ONE: dict[str, Any] = {"se": 0.83, "sp": 0.9, "prevalence": 0.005}
MANY: dict[str, Any] = {
    "se": np.linspace(0.8, 0.9, 10),
    "sp": np.linspace(0.89, 0.93, 10),
    "prevalence": np.linspace(0.003, 0.01, 10),
}
CLASSES = {"se_goal": 0.65, "sp_goal": 0.87, "case_classes": "adenoma: 0.04, 0.42, 0.35"}
STUDIES: dict[str, dict[str, Any]] = {
    "two classes": CLASSES,
    "two classes, until enough cases": {**CLASSES, "enrol_until": "cases"},
    "Sp with PPV": {"sp_goal": 0.87, "ppv_goal": 0.015},
}

if __name__ == "__main__":
    header("Screening studies, with every variable", cache=False)
    for name, study in STUDIES.items():
        one, first = timed(lambda study=study: sj.goals(**ONE, **study, power=0.9))
        verdict(f"{name}: {int(one.n_verified):,} patients, seconds", first, at_most=2)
        many, seconds = timed(lambda study=study: sj.goals(**MANY, **study, power=0.9))
        assert (many.n_verified_power.fillna(1) >= 0.9).all()
        verdict(f"{int(many.n_verified.count()):,} designs, seconds", seconds, at_most=60)
