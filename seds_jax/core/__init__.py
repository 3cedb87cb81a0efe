"""The method's closed forms in pure JAX, for use under `jit`, `vmap` and `grad`.

Functions follow their inputs' dtype and check nothing. The names exported here are public;
the submodules are not. The method is that of Zhong, Hartman and Zhang, "From Test Performance
to Risk-Based Effect Sizes".
"""

from .accrual import Schedule, logrank_size
from .bounds import rd_bounds, rd_variance_bound
from .censoring import censored
from .estimands import LOG_HR, LOG_OR, LOG_RR, RD, Estimand, contrast, fisher_information
from .exact import exact_power
from .goals import goals_size
from .numerics import round_up
from .paired import paired_size
from .precision import d_efficiency, precision_size
from .refined import refined_power, refined_size
from .roc import OperatingPoint, binormal, binormal_auc, binormal_threshold, operating_point
from .safeguards import Sizes, enrolment, sizes
from .schoenfeld import schoenfeld_k, schoenfeld_size
from .table import Strata, strata
from .wald import Plan, efficiency, interval, plan, power, variance

__all__ = [
    "LOG_HR",
    "LOG_OR",
    "LOG_RR",
    "RD",
    "Estimand",
    "OperatingPoint",
    "Plan",
    "Schedule",
    "Sizes",
    "Strata",
    "binormal",
    "binormal_auc",
    "binormal_threshold",
    "censored",
    "contrast",
    "d_efficiency",
    "efficiency",
    "enrolment",
    "exact_power",
    "fisher_information",
    "goals_size",
    "interval",
    "logrank_size",
    "operating_point",
    "paired_size",
    "plan",
    "power",
    "precision_size",
    "rd_bounds",
    "rd_variance_bound",
    "refined_power",
    "refined_size",
    "round_up",
    "schoenfeld_k",
    "schoenfeld_size",
    "sizes",
    "strata",
    "variance",
]
