"""Every input of the public functions. Checks, flags, scenario columns and labels come from here.

The functions' signatures repeat the names and defaults for `help()` and editors, and a test holds
the two together.
"""

from typing import Any, NamedTuple

from .domains import (
    AMOUNT,
    FINITE,
    FRACTION,
    LOSS,
    POSITIVE,
    PROPORTION,
    SIGNED,
    UP_TO_ONE,
    WIDTH,
    Domain,
    whole,
)


class Input(NamedTuple):
    """All that is known of one input: who takes it, what it may be, and how it is described."""

    functions: str  # those that take it
    long_name: str  # which is its help too, unless it has one
    domain: Domain | None = None
    default: float | str | None = None
    help: str = ""
    kind: str = "axis"  # or "flag", "text", repeated "texts", "python", or another in `PARSERS`
    units: str = ""
    required_by: str = ""
    said: bool = False  # whether a heading states it even at its default


def _setting(functions: str, kind: str, help: str, default: Any = None, **more: Any) -> Input:
    """Make the record of an input that never labels a result, and so has no long name."""
    return Input(functions, "", default=default, help=help, kind=kind, **more)


DEFAULT_LIMITS = (0.001, 0.999)  # of Se and Sp in a search, so that no cell is empty; a judgement
DEFAULT_SAMPLING = "cohort"
COUNTS = ("tp", "fn", "fp", "tn")
REFERENCE = ("reference_se", "reference_sp")
GOALS = ("se_goal", "sp_goal", "ppv_goal", "npv_goal")
CLAIMS = (
    *("se_old", "sp_old", "auc_old", "se_margin", "sp_margin"),
    *("se_discordance", "sp_discordance", "correlation"),
)
SAMPLING = ("sampling", "controls_per_case")
OF_A_TEST = ("power", "sides")
OF_AN_EFFECT = ("estimand", "null", "min_events", "analysis")
OF_A_WIDTH = ("measure", "half_width", "interval", "target")

# Lists of functions, for the records below. The questions can be asked of any study.
_QUESTIONS = "optimize boundary envelope assurance"
_OF_TABLES = "design sweep exact simulate"
_POINT = f"{_OF_TABLES} goals precision survival compare"  # these take an operating point
_RATED = f"{_POINT} optimize boundary envelope"  # these take Se and Sp
_ALL = f"{_POINT} {_QUESTIONS} pilot"
_EFFECT = f"{_OF_TABLES} {_QUESTIONS} pilot"  # these take an estimand
_NULLED = f"{_EFFECT} survival"
_TESTED = f"{_NULLED} goals compare"
_SAMPLED = f"{_OF_TABLES} goals compare optimize boundary envelope"
_CLUSTERED = f"design sweep goals precision {_QUESTIONS} pilot"
_GOALS = f"goals {_QUESTIONS} pilot analyse"
_TIMED = f"survival goals {_QUESTIONS}"
_PAIRED = f"compare {_QUESTIONS}"
_WIDTHS = f"precision {_QUESTIONS}"
_LIMITS = "optimize boundary pilot"
_COUNTED = "envelope assurance analyse"  # these take the counts of a 2x2 table
_REFERRED = f"{_OF_TABLES} goals"  # these take an imperfect reference standard
_PRICED = "design sweep exact goals precision survival compare optimize"
_READ = "pilot analyse"  # these read a file of patients
_COUNT = whole(0, 10**9)
BY_HAZARD_RATIO = ("hazard_ratio", "positive_share", "negative_risk")
CLUSTERS = ("design_effect", "clusters")
SCHEDULE = (
    *("horizon", "accrual_time", "accrual_rate", "follow_up", "max_follow_up"),
    *("loss", "loss_per", "weibull_shape"),
)
INFLATING = ("r_squared", "adjusted_effect")  # these scale the verified size of a plain study
NOT_PLAIN = (*INFLATING, *CLUSTERS, "censoring")  # with any of these, tables cannot be enumerated

# fmt: off
INPUTS = {
    "se": Input(_RATED, "Sensitivity", FRACTION),
    "sp": Input(_RATED, "Specificity", FRACTION),
    "auc": Input(f"{_POINT} optimize envelope", "AUC", FRACTION,
        help="Area under a binormal ROC curve."),
    "threshold": Input(f"{_POINT} envelope", "Threshold (non-event SDs)", FINITE),
    "sd_ratio": Input(f"{_POINT} optimize boundary envelope", "Score SD, events over non-events",
        POSITIVE, 1),
    "roc": _setting("design sweep goals survival compare optimize", "text",
        "Your own ROC curve: a file of cutoffs with their Se and Sp, or a pilot's cube."),
    "roc_inputs": _setting("optimize", "python", "The parameters of a curve that is a function."),
    "auc_range": _setting("envelope", "range", "Range of the AUC."),
    "threshold_range": _setting("optimize envelope", "range",
        "Range of thresholds, or of cutoffs."),
    "tp": Input(_COUNTED, "True positives", AMOUNT, units="patients"),
    "fn": Input(_COUNTED, "False negatives", AMOUNT, units="patients"),
    "fp": Input(_COUNTED, "False positives", AMOUNT, units="patients"),
    "tn": Input(_COUNTED, "True negatives", AMOUNT, units="patients"),
    "confidence": Input("envelope", "Confidence level of the region", FRACTION, 0.95, said=True),
    "pilot": _setting("assurance", "text", "A cube written by seds pilot, in place of the counts."),
    "cutoff": Input("assurance analyse", "Score cutoff", kind="cutoff",
        help="The score, or the grade, from which the test is positive."),
    "score": _setting(_READ, "text", "The column of test results.", required_by="pilot"),
    "score_old": _setting("analyse", "text", "The column of the old test's results, to compare."),
    "cutoff_old": _setting("analyse", "cutoff", "The old test's cutoff."),
    "paired_cases": _setting("analyse", "counts",
        "Cases positive by both tests, only the new, only the old, and neither.", domain=_COUNT),
    "paired_non_cases": _setting("analyse", "counts", "The same for non-cases.", domain=_COUNT),
    "outcome": _setting(_READ, "text", "The column of outcomes.", required_by="pilot"),
    "event": _setting(_READ, "texts", "The outcome's value for the event. May be repeated."),
    "time": _setting(_READ, "text", "The column of follow-up times; with --entry, of last dates."),
    "entry": _setting(_READ, "text", "The column of entry dates, from which --time is counted."),
    "horizon": Input(f"pilot {_TIMED} analyse", "Horizon", POSITIVE,
        help="The time by which an event counts."),
    "competing": _setting(_READ, "texts", "An outcome that prevents the event. May be repeated."),
    "id": _setting(_READ, "text", "The column that names the patient, if rows are visits."),
    "cluster": _setting("analyse", "text", "The column that names each patient's site."),
    "keep": _setting(_READ, "text", "Which score of a patient: first, last, max, min or mean."),
    "ever": _setting(_READ, "flag", "With --id: an event on any of a patient's rows counts."),
    "count": _setting(_READ, "text", "The column that says how many patients a row stands for."),
    "missing": _setting(_READ, "texts", "Codes for no value: -99,999, or marker=999."),
    "levels": _setting(_READ, "names", "The test's grades, with commas, the lowest first."),
    "encoding": _setting(_READ, "text", "The file's encoding, such as cp1251, if not Unicode."),
    "where": _setting(_READ, "texts", "The rows to keep: PARAMCD=OS. May be repeated."),
    "as_is": _setting(_READ, "texts", "A doubted column that you vouch for. May be repeated."),
    "direction": _setting(_READ, "text", "Which scores are positive: higher or lower.", "higher"),
    "direction_old": _setting("analyse", "text", "The same for the old test. [--direction]"),
    "prevalence": Input(f"{_ALL} rd_bounds analyse", "Prevalence", FRACTION,
        required_by="boundary exact simulate rd_bounds",
        help="Risk of the outcome in the study population."),
    "hazard_ratio": Input("survival", "Hazard ratio", Domain("above 1", 1),
        help="Of the test-positives to the test-negatives, in place of Se, Sp and the prevalence."),
    "positive_share": Input("survival", "Share who test positive", FRACTION),
    "negative_risk": Input("survival", "Risk of the test-negatives", FRACTION,
        help="Of the event by the horizon, after a negative result."),
    "accrual_time": Input(_TIMED, "Accrual time", POSITIVE,
        help="From the first entry to the last."),
    "accrual_rate": Input(f"{_TIMED} compare", "Accrual rate", POSITIVE,
        help="Patients enrolled in a unit of time, in place of --accrual-time."),
    "follow_up": Input(_TIMED, "Follow-up after the last entry", AMOUNT,
        help="From the last entry to the analysis. [the horizon]"),
    "max_follow_up": Input(_TIMED, "Longest follow-up of a patient", POSITIVE),
    "loss": Input(_TIMED, "Chance of loss to follow-up", LOSS, 0,
        "Chance of being lost in the time --loss-per."),
    "loss_per": Input(_TIMED, "Time for that chance of loss", POSITIVE,
        help="The time in which --loss are lost. [the horizon]"),
    "youden": Input("rd_bounds", "Least Youden index", FRACTION, required_by="rd_bounds"),
    "prevalence_range": _setting("optimize envelope", "range", "In place of --prevalence."),
    "se_goal": Input(_GOALS, "Goal for sensitivity", FRACTION),
    "sp_goal": Input(_GOALS, "Goal for specificity", FRACTION),
    "ppv_goal": Input(_GOALS, "Goal for PPV", FRACTION),
    "npv_goal": Input(_GOALS, "Goal for NPV", FRACTION),
    "case_classes": Input("goals analyse", "Further classes of cases", kind="text",
        help="A file of further classes, with name, prevalence, se and se_goal; or those as text: "
        "'adenoma: 0.04, 0.42, 0.35'."),
    "enrol_until": Input("goals", "Enrol until there are enough", kind="text",
        help="cases: enrol until there are enough, and not a fixed number of patients."),
    "se_old": Input(_PAIRED, "Sensitivity of the old test", FRACTION),
    "sp_old": Input(_PAIRED, "Specificity of the old test", FRACTION),
    "auc_old": Input(_PAIRED, "AUC of the old test", FRACTION),
    "se_margin": Input(f"{_PAIRED} analyse", "Margin for sensitivity", LOSS,
        help="How far below the old test's Se is non-inferior. [0: superiority]"),
    "sp_margin": Input(f"{_PAIRED} analyse", "Margin for specificity", LOSS,
        help="How far below the old test's Sp is non-inferior. [0: superiority]"),
    "se_discordance": Input(_PAIRED, "Cases on which the tests disagree", PROPORTION,
        help="Share of the cases on which the two tests disagree."),
    "sp_discordance": Input(_PAIRED, "Non-cases on which the tests disagree", PROPORTION,
        help="Share of the non-cases on which the two tests disagree."),
    "correlation": Input(_PAIRED, "Correlation of the two tests", SIGNED,
        help="Of the two tests within each class, in place of the discordances. [0]"),
    "n": Input(f"{_POINT} boundary assurance analyse", "Evaluable patients",
        Domain("a whole number of patients, at least 1", 0, whole=True),
        units="patients", required_by="boundary"),
    "objective": _setting("optimize pilot", "text",
        "efficiency, n_final, d_efficiency or n_goals.", "efficiency", said=True),
    "rule": _setting("boundary envelope optimize", "text",
        "What counts: the true power (exact), the refined one, or the paper's size (final, wald). "
        "[exact, or past 10,000 cells refined]"),
    "se_range": _setting(f"{_LIMITS} envelope", "range", "Range of sensitivity."),
    "sp_range": _setting(f"{_LIMITS} envelope", "range", "Range of specificity."),
    "min_ppv": Input(_LIMITS, "Least PPV allowed", FRACTION),
    "min_npv": Input(_LIMITS, "Least NPV allowed", FRACTION),
    "max_enrol": Input("optimize", "Most patients to enrol", whole(1, 10**9), units="patients"),
    "worst_over": _setting("optimize", "names",
        "Axes that one threshold must serve, and be best in the worst case of: auc,prevalence."),
    "mean_over": _setting("optimize", "names", "The same, and be best on average."),
    "objective_inputs": _setting("optimize", "python", "The parameters of your own objective."),
    "risk_threshold": Input("design sweep goals optimize", "Risk threshold", FRACTION,
        help="The risk at which one would act. It gives the net benefit."),
    "source_prevalence": Input(_PRICED, "Prevalence before enrichment", FRACTION),
    "cost_per_patient": Input(_PRICED, "Cost of an enrolled patient", POSITIVE),
    "cost_per_screen": Input(_PRICED, "Cost of an extra person screened", AMOUNT),
    "cost_per_assay": Input(_PRICED, "Cost of an assay", POSITIVE),
    "target": Input(_WIDTHS, "Target chance of success", FRACTION, 0.8, said=True),
    "prior": Input("assurance", "Prior count added to each cell",
        Domain("from 0.25 to 1e6", 0.25, 1e6 + 1, closed=True), 1, said=True),
    "estimand": Input(f"{_EFFECT} analyse", "Estimand", kind="names",
        help="RD, logRR, logOR, logHR, or several with commas. [all]"),
    "power": Input(_TESTED, "Target power", FRACTION, 0.8, said=True),
    "alpha": Input(f"{_ALL} analyse", "Significance level",
        Domain("strictly between 0 and 0.5", 0, 0.5), 0.05, said=True),
    "sides": Input(f"{_TESTED} analyse", "Sides of the test", Domain("1 or 2", 0, 3, whole=True), 2,
        "1 (effect above the null) or 2.", said=True),
    "null": Input(f"{_NULLED} analyse", "Effect under the null hypothesis", FINITE, 0,
        "Effect under H0, on the log scale for ratios."),
    "null_ratio": Input(f"{_NULLED} analyse", "Ratio under the null hypothesis", POSITIVE,
        help="In place of --null: the risk, odds or hazard ratio under H0."),
    "min_events": Input(_NULLED, "Events floor", AMOUNT, 10, "Least expected number of events.",
        units="events", said=True),
    "dropout": Input(f"design sweep exact goals precision survival compare {_QUESTIONS} pilot",
        "Dropout fraction", LOSS, 0, "Fraction enrolled but not evaluable."),
    "censoring": Input(f"design sweep simulate goals {_QUESTIONS} pilot",
        "Chance of censoring before the horizon", LOSS, 0),
    "sampling": Input(f"{_SAMPLED} analyse", "Sampling", None, DEFAULT_SAMPLING,
        "cohort, nested or case_control.", "text"),
    "controls_per_case": Input(_SAMPLED, "Controls per case", POSITIVE,
        help="For each case, in a sample. 1 unless given; optimize may find the best."),
    "r_squared": Input("design sweep", "R-squared of the test on the covariates", LOSS,
        help="R-squared of the test on the covariates. It needs --adjusted-effect."),
    "adjusted_effect": Input("design sweep", "Effect after adjustment", FINITE,
        help="Effect expected after adjusting for the covariates, on the scale of --null."),
    "reference_se": Input(_REFERRED, "Sensitivity of the reference standard", UP_TO_ONE),
    "reference_sp": Input(_REFERRED, "Specificity of the reference standard", UP_TO_ONE),
    "design_effect": Input(_CLUSTERED, "Design effect of clusters", POSITIVE),
    "clusters": Input(_CLUSTERED, "Number of sites", whole(2, 10**9),
        help="The number of sites. The test has one degree of freedom fewer."),
    "half_width": Input(f"design sweep {_WIDTHS}", "Half-width of the interval", WIDTH, 0.1),
    "measure": Input(_WIDTHS, "Measure", kind="names",
        help="se, sp, ppv, npv, lr_positive, lr_negative, auc, or several with commas. [all]"),
    "interval": Input(f"{_WIDTHS} goals analyse", "Interval", None, "wilson",
        "A rate's interval: wilson, or exact (Clopper and Pearson's).", "text"),
    "analysis": Input(f"{_NULLED} compare analyse", "Analysis", kind="names",
        help="mid_p, r_star, wald, score or fisher; in simulate also logrank, cox, cox_lr or "
        "firth. [mid_p where it applies, and otherwise r_star]"),
    "weibull_shape": Input(f"simulate {_TIMED}", "Weibull shape of the event times", POSITIVE, 1),
    "replicates": Input("simulate", "Replicates", whole(2, 10**7), 2000,
        "Simulated studies for each design.", said=True),
    "bootstrap": _setting("pilot", "number", "Bootstrap resamples.", 500, domain=whole(20, 10**4)),
    "seed": Input(f"simulate pilot survival {_QUESTIONS}", "Random seed", whole(0, 2**32 - 1), 0,
        said=True),
    "variables": _setting("design sweep optimize exact pilot goals precision survival compare",
        "names", "Those to compute."),
}
# fmt: on
LABELS = ("estimand", "analysis", "measure")  # inputs by name that may be dimensions
SAMPLINGS = ("cohort", "nested", "case_control")
INTERVALS = {"wilson": "Wilson", "exact": "Clopper-Pearson"}
MEASURES = {
    "se": "sensitivity",
    "sp": "specificity",
    "ppv": "positive predictive value",
    "npv": "negative predictive value",
    "lr_positive": "positive likelihood ratio",
    "lr_negative": "negative likelihood ratio",
    "auc": "AUC",
}
ANALYSES = {
    "mid_p": "Fisher mid-p test",
    "r_star": "modified likelihood-ratio test (r*)",
    "wald": "Wald test",
    "score": "score test",
    "fisher": "Fisher exact test",
    "logrank": "log-rank test",
    "cox": "Cox Wald test",
    "cox_lr": "Cox likelihood-ratio test",
    "firth": "Firth-penalised Cox likelihood-ratio test",
}
PAIRED_ANALYSES = {
    "score": "Tango's score test",
    "exact": "McNemar's exact test",
    "delong_t": "DeLong's test with Satterthwaite's degrees of freedom",
    "delong": "DeLong's test",
}
FORMULA_RULES = ("final", "wald")
RULES = ("exact", "refined", *FORMULA_RULES)
TABLE_ANALYSES = ("mid_p", "r_star", "wald", "score", "fisher")
OF_NO_ASSOCIATION = ("mid_p", "score", "fisher")  # the same test whatever the estimand
CONDITIONAL_ANALYSES = ("mid_p", "fisher")  # these take the margins as given, and need whole counts
TIMED_ANALYSES = ("logrank", "cox", "cox_lr", "firth")
# Where a function's default and help are its own.
_OWN: dict[tuple[str, str], dict[str, Any]] = {
    ("survival", "analysis"): {"default": "cox_lr", "help": "cox_lr, logrank, cox or firth."},
    ("compare", "analysis"): {
        "help": "score (Tango's) or exact (McNemar's); for areas, delong_t or delong. "
        "[score; for areas, delong_t]",
    },
    ("optimize", "rule"): {
        "help": "Which size is held to --max-enrol: the verified (exact), or the refined. [exact]",
    },
    ("optimize", "objective"): {
        "default": None,
        "help": "cost, net_benefit, n_verified, or the study's own: efficiency, d_efficiency, "
        "n_final, n_refined; n_goals; n_paired; n_logrank. [efficiency, or the study's own]",
    },
    **{
        (question, "measure"): {
            "help": "se, sp, ppv, npv, lr_positive or lr_negative: its precision."
        }
        for question in _QUESTIONS.split()
    },
    **{
        (function, "horizon"): {
            "kind": "time",
            "help": "The time by which an event counts. For dates, with a unit: '2 years'.",
        }
        for function in _READ.split()
    },
    ("assurance", "target"): {"default": None, "help": "The assurance to reach. [--power]"},
    ("goals", "interval"): {
        "default": "exact",
        "help": "Whose lower limit must pass a goal: exact (Clopper and Pearson's), or wilson.",
    },
    **{("goals", name): {"default": None} for name in ("censoring", "loss", "weibull_shape")},
    ("analyse", "interval"): {
        "default": None,
        "help": "A rate's interval, and its goal's test: wilson or exact. [exact for a goal]",
    },
    ("compare", "accrual_rate"): {"help": "Patients enrolled in a unit of time, for the duration."},
    ("compare", "sampling"): {"help": "cohort or case_control."},
    ("analyse", "analysis"): {
        "help": "That of the plan, by the names of design, survival or compare. [their default]",
    },
    ("analyse", "prevalence"): {"help": "The known one, for case_control sampling."},
    ("analyse", "n"): {"help": "The whole cohort, for nested sampling."},
}
# Inputs as results record them: a range by its two ends, and `optimize`'s observed point.
for _rate in ("se", "sp", "prevalence"):
    _words = INPUTS[_rate].long_name.lower()
    _low, _high = (None, None) if _rate == "prevalence" else DEFAULT_LIMITS
    INPUTS[f"{_rate}_from"] = Input("", f"Least {_words} allowed", FRACTION, _low)
    INPUTS[f"{_rate}_to"] = Input("", f"Greatest {_words} allowed", FRACTION, _high)
for _end, _words in (("from", "Least"), ("to", "Greatest")):
    INPUTS[f"threshold_{_end}"] = Input("", f"{_words} threshold allowed", FINITE)
    INPUTS[f"auc_{_end}"] = Input("", f"{_words} AUC allowed", FRACTION)
for _rate in ("se", "sp"):
    INPUTS[f"anchor_{_rate}"] = Input("", f"{INPUTS[_rate].long_name} of the anchor", FRACTION)


def inputs_of(function: str) -> dict[str, Input]:
    """Return the records of the inputs that a function takes, with its own defaults and help."""
    return {
        name: record._replace(**_OWN.get((function, name), {}))
        for name, record in INPUTS.items()
        if function in record.functions.split()
    }


# The inputs of the sizing functions that a report passes on to them as they are.
REPORTED = tuple(
    dict.fromkeys(
        name
        for function in ("design", "goals", "survival", "compare")
        for name in inputs_of(function)
        if name not in ("variables", "horizon", "roc")
    )
)
