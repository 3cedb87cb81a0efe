"""A paired study in words, for a protocol and a report."""

from collections.abc import Iterator

from ..._vocabulary.inputs import INPUTS, MEASURES, PAIRED_ANALYSES
from ..._words.layout import rate_percent
from ..._words.phrases import Row, TimeWords, has
from ..sampling import SamplingScheme
from ..sentences import no_size, paragraphs, schedule_lines, the_size_by_classes
from ..study import labelled
from ..words import ReportWords, SideTable
from .agreement import sizes_over_correlation, sizes_over_discordance
from .formula import discordance_of
from .terms import CLASSES, claims_in, unsupported

_WHO = {"se": "with", "sp": "without"}


def the_claim(row: Row, measure: str) -> str:
    """Return the words that follow "the new test's sensitivity is", for this measure."""
    if margin := row.get(f"{measure}_margin"):
        return f"non-inferior, with a margin of {100 * margin:.6g} points"
    return "superior"


def _assumptions(row: Row, horizon: str | None) -> Iterator[str]:
    """Yield the sentences on the prevalence, both tests' performance and their agreement."""
    by = f" by the horizon of {horizon}" if horizon else ""
    yield (
        f"Every patient has both tests. We assume that {rate_percent(row['prevalence'])} of "
        f"patients have the outcome{by}."
    )
    if "auc_old" in row:
        spread = f" and an SD ratio of {row['sd_ratio']:g}" if row["sd_ratio"] != 1 else ""
        yield (
            f"The new test's AUC is taken as {row['auc']:g} and the old test's as "
            f"{row['auc_old']:g}. The scores are taken as binormal, with a correlation of "
            f"{row.get('correlation', 0):g} within each class{spread}."
        )
        return
    for rate in claims_in(row):
        share = discordance_of(rate, row[rate], row)
        if f"{rate}_discordance" in row:
            basis = ""
        elif "correlation" in row:
            basis = f", from a correlation of {row['correlation']:g}"
        else:
            basis = ", as if independent"
        yield (
            f"The new test's {MEASURES[rate]} is taken as {rate_percent(row[rate])} and the old "
            f"test's as {rate_percent(row[f'{rate}_old'])}; they disagree on "
            f"{rate_percent(share)} of those {_WHO[rate]} the outcome{basis}."
        )


def _analysis(sampling: SamplingScheme, row: Row) -> Iterator[str]:
    """Yield the sentences on the claims, the sampling and the test of each claim."""
    claims = [f"its {MEASURES[name]} is {the_claim(row, name)}" for name in claims_in(row)]
    yield f"The study is to show of the new test that {'; and that '.join(claims)}."
    if sampling.is_sample:
        yield f"It samples {sampling.ratio_in_words(row)}."
    test = f"{PAIRED_ANALYSES[row['analysis']]} at the one-sided level"
    test += f" {row['alpha'] / row['sides']:g}"
    if len(claims) > 1:
        yield f"The claims are co-primary: each must be shown by {test}."
    else:
        yield f"The claim must be shown by {test}."


class PairedWords(ReportWords):
    """The words for a study of two tests, with a side table of how their agreement matters."""

    def paragraph(self, row: Row, times: TimeWords) -> str:
        if not has(row, "n_paired"):
            claim = row["binding_goal"] if row.get("binding_goal") in CLASSES else "auc"
            raise no_size(row, unsupported(claim) if row["status"] == "infeasible" else None)
        sampling = self.study.sampling
        return paragraphs(
            _assumptions(row, times.horizon),
            _analysis(sampling, row),
            the_size_by_classes(sampling, row, row["n_paired"]),
        )

    def side_table(self, row: Row, n: float) -> SideTable:
        if "auc_old" in row:
            return sizes_over_correlation(row)
        return sizes_over_discordance(labelled(self.study, {"analysis": row["analysis"]}), row, n)

    def aim(self, row: Row) -> str:
        measures = " and ".join(MEASURES[name] for name in claims_in(row))
        return f"To compare the new test's {measures} with the old test's"

    def hypotheses(self, row: Row, unit: str | None) -> Iterator[tuple[str, str]]:
        if "auc_old" in row:
            for name in ("auc", "auc_old", "sd_ratio", "correlation"):
                yield INPUTS[name].long_name, f"{row.get(name, 0):g}"
        else:
            for rate in claims_in(row):
                yield INPUTS[f"{rate}_old"].long_name, rate_percent(row[f"{rate}_old"])
                discordance = discordance_of(rate, row[rate], row)
                yield INPUTS[f"{rate}_discordance"].long_name, rate_percent(discordance)
                yield f"Claim for {MEASURES[rate]}", the_claim(row, rate)
        yield "Analysis", PAIRED_ANALYSES[row["analysis"]]
        yield from schedule_lines(row, unit)

    def advantages(self, row: Row) -> dict[str, float]:
        return {
            name: row[name] - row[f"{name}_old"] + row.get(f"{name}_margin", 0)
            for name in claims_in(row)
        }
