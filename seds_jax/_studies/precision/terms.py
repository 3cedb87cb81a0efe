"""The names of a study of precision, and where its results are weak."""

import numpy as np

from ..._vocabulary.inputs import CLUSTERS, OF_A_WIDTH
from ..terms import Concerns, ResultCells, Terms

_CHANCES = {
    "n_verified_power": "Chance of that width at the verified size",
    "n_verified_power_mcse": "Chance of that width at the verified size: Monte Carlo error",
    "exact_power": "Exact chance of that width",
    "empirical_power": "Simulated chance of that width",
    "empirical_power_mcse": "Simulated chance of that width: Monte Carlo error",
}


class PrecisionTerms(Terms):
    """The terms of `precision`, whose "power" is the chance of a narrow enough interval."""

    name = function = "precision"
    formula_size = "n_needed"
    target = "target"
    chosen_by = ("measure",)
    question_inputs = (*OF_A_WIDTH, *CLUSTERS)
    objectives = ("n_verified",)  # the formula's size vanishes where a rate nears 1
    own_long_names = _CHANCES
    short_by_formula = "This is by the formula, and the chance of that width is below the target."
    sizes = compared_sizes = ("n_verified", "n_needed", "n_wilson")
    stated_inputs = ("half_width", "interval")
    of_the_formula = ("n_needed", "n_wilson", "variance")
    at_n = ("exact_power", "empirical_power", "empirical_power_mcse", "ci_low", "ci_high")
    too_small = (
        "The study is too small: with n patients the chance of that width is below the target."
    )

    def weaknesses(self, cells: ResultCells) -> Concerns:
        return {
            "Wald's interval is too narrow for a rate so near 0 or 1, and its size too small.": (
                np.isnan(cells["n_verified"]) & (cells["n_wilson"] > 1.1 * cells["n_needed"])
            )
        }


PRECISION_TERMS = PrecisionTerms()
