"""The codes of the uint8 variables. Stored cubes hold them: add codes, never renumber."""

from enum import IntEnum


class Status(IntEnum):
    """Whether a cell has an answer, or why not. `STATUS_WORDS` explains each code."""

    not_computed = 0
    ok = 1
    no_better_than_chance = 2
    infeasible = 3
    at_bound = 4
    not_converged = 5
    out_of_range = 6
    too_large = 7
    not_applicable = 8


class Binding(IntEnum):
    """Which of the paper's three sizes is the greatest."""

    none = 0
    wald = 1
    continuity_correction = 2
    events_floor = 3


class Reason(IntEnum):
    """Why a boundary has no test that is enough."""

    none = 0
    too_little_power = 1
    continuity_correction = 2
    events_floor = 3
    outside_limits = 4
    safeguards = 5
    exceeds_level = 6


class Method(IntEnum):
    """How an assurance was found."""

    none = 0
    formula = 1
    enumeration = 2
    simulation = 3
    scaling = 4


class VerifiedBy(IntEnum):
    """How the true power of a verified size was found."""

    nothing = 0
    enumeration = 1
    expansion = 2
    simulation = 3
    scaling = 4


class Goal(IntEnum):
    """The rate whose goal, or claim, needs the most patients."""

    none = 0
    se = 1
    sp = 2
    ppv = 3
    npv = 4


class Answer(IntEnum):
    """The value of a variable that says yes or no."""

    no = 0
    yes = 1


FLAGS: dict[str, type[IntEnum]] = {
    "status": Status,
    "verified_by": VerifiedBy,
    "binding": Binding,
    "reason": Reason,
    "binding_goal": Goal,
    "assurance_method": Method,
    "n_assurance_method": Method,
    "sparse": Answer,
    "rejected": Answer,
    "goals_met": Answer,
    **{f"{rate}_goal_met": Answer for rate in ("se", "sp", "ppv", "npv", "auc")},
    "type1_inflated": Answer,
    "is_youden_best": Answer,
    "is_empirical_best": Answer,
}

STATUS_WORDS = {
    Status.not_computed: "not computed yet",
    Status.ok: "ok",
    Status.no_better_than_chance: "the test is no better than chance (Se + Sp <= 1)",
    Status.infeasible: "no design meets the target",
    Status.at_bound: "the answer lies on a limit",
    Status.not_converged: "the search did not converge",
    Status.out_of_range: "a cell of the 2x2 table is empty, or a number is too extreme to compute",
    Status.too_large: "the study is past the size limit of this method",
    Status.not_applicable: "the analysis does not suit the estimand, or the assay lacks the cutoff",
}

# Cochran's rule: below this expected count, large-sample tests on a 2x2 table are unreliable.
SPARSE_CELL = 5
# Cochran's tolerance for a type I error: 0.06 for a nominal 0.05.
INFLATED = 1.2
# A continuity correction that multiplies the Wald size by more than this is near one of its poles.
# The value is a judgement.
UNSTABLE_CORRECTION = 3
# About what the refined power may be off by.
SHORT_BY = 0.01
# Judgements: a score with more values than this is not a grade, and one value that has this share
# of the patients is then a large tie.
MOST_GRADES = 20
LARGE_TIE = 0.25
# The largest study whose 2x2 tables are always enumerated, and the largest cohort that is verified.
# Both are judgements of how long a user will wait.
MAX_ENUMERATED = 20_000
MAX_VERIFIED = 1_000_000
# The largest study that the sum over classes verifies for goals or a comparison. It takes seconds.
MOST_SUMMED_BY_CLASS = 200_000
# Rates that are so near each other are equal but for rounding. A search keeps this far inside a
# limit, so that its answer does not cross the limit when it is computed again.
ROUNDING_ERROR = 1e-12
