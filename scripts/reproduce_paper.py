"""Remakes the paper's tables and figures, and prints each of its numbers beside ours.

    python scripts/reproduce_paper.py paper-results

The paper is Zhong, Hartman and Zhang, "From Test Performance to Risk-Based Effect Sizes".
Only the public interface is used. A number that differs at the paper's precision is marked *.
"""

import argparse
import math
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.special import ndtri
from simulation_study import run_study

import seds_jax as sj

CASE: dict[str, Any] = {"se": 0.82, "sp": 0.68, "prevalence": 0.072}
HR: dict[str, Any] = {"estimand": "logHR"}
# Se, Sp, prevalence, then p1, p0, logHR, HR, Wald size and final size.
SENSITIVITY_TABLE = """
0.60 0.60 0.05  0.073 0.034 0.790  2.20 1049 1052
0.60 0.60 0.07  0.101 0.048 0.782  2.18  766  769
0.60 0.60 0.10  0.143 0.069 0.769  2.16  554  558
0.70 0.70 0.07  0.149 0.031 1.629  5.10  202  203
0.80 0.60 0.07  0.131 0.024 1.733  5.66  234  237
0.60 0.80 0.07  0.184 0.036 1.707  5.51  161  161
0.80 0.70 0.05  0.123 0.015 2.175  8.80  208  208
0.82 0.68 0.072 0.166 0.020 2.188  8.92  155  155
0.80 0.70 0.07  0.167 0.021 2.151  8.60  152  152
0.80 0.70 0.10  0.229 0.031 2.117  8.30  110  110
0.85 0.80 0.07  0.242 0.014 2.986 19.80   99  143
0.80 0.85 0.07  0.286 0.017 2.956 19.22   81  143
0.90 0.90 0.07  0.404 0.008 4.129 62.11   74  143
"""


def compare(what: str, paper: str, *ours: Any) -> None:
    """Print the paper's numbers, and ours to the same number of decimals."""
    pairs = zip(paper.split(), ours, strict=True)
    mine = " ".join(f"{float(value):.{len(text.partition('.')[2])}f}" for text, value in pairs)
    paper = " ".join(paper.split())
    print(f"{' ' if mine == paper else '*'} {what:44} {paper:34} {mine}")


def section(title: str) -> None:
    print(f"\n{title:46} {'paper':34} ours")


def save(folder: Path, name: str, result: xr.Dataset, **how: Any) -> None:
    figure = sj.plots.plot(result, **how).flat[0].figure
    figure.savefig(folder / f"{name}.png", dpi=150)
    plt.close(figure)


def sensitivity_table() -> None:
    section("Sensitivity table (p1 p0 logHR HR Wald final)")
    for line in SENSITIVITY_TABLE.strip().splitlines():
        se, sp, prevalence, paper = line.split(maxsplit=3)
        d = sj.design(se=float(se), sp=float(sp), prevalence=float(prevalence), **HR)
        ours = d.p1, d.p0, d.effect, np.exp(d.effect), d.n_wald, d.n_final
        compare(f"Se {se}, Sp {sp}, prevalence {prevalence}", paper, *ours)
    rates = xr.DataArray(
        np.loadtxt(SENSITIVITY_TABLE.strip().splitlines())[:, :3].T, dims=("rate", "row")
    )
    lenient = sj.design(se=rates[0], sp=rates[1], prevalence=rates[2], **HR, min_events=5)
    floored = lenient.n_epv > np.maximum(lenient.n_wald, lenient.n_cc)
    compare("rows that a floor of 5 events binds", "0", floored.sum())


def case_study() -> None:
    section("Case study")
    d, whole = sj.design(**CASE, **HR), sj.design(**CASE, **HR, n=981)
    compare("PPV, NPV", "0.17 0.98", d.ppv, d.npv)
    compare("test-positive fraction", "0.357", d.tau)
    compare(
        "Wald, corrected, floor, final", "155 153 139 155", d.n_wald, d.n_cc, d.n_epv, d.n_final
    )
    compare("Wald at 90% power", "207", sj.design(**CASE, **HR, power=0.9).n_wald)
    commoner = (sj.design(**{**CASE, "prevalence": p}, **HR).n_wald for p in (0.2, 0.5))
    compare("Wald at prevalence 0.2, 0.5", "64 39", *commoner)
    compare("events, v, K", "11 94.1 1.554", d.n_final * d.prevalence, d.variance, d.schoenfeld_k)
    compare(
        "Schoenfeld's size and variance", "100 60.6", d.n_schoenfeld, d.variance / d.schoenfeld_k
    )
    limits = whole.effect, whole.ci_low, whole.ci_high
    compare("n = 981: logHR, 95% CI, SE", "2.19 1.58 2.80 0.31", *limits, whole.std_error)
    compare("n = 981: HR, 95% CI", "8.92 4.86 16.37", *map(np.exp, limits))
    best = sj.optimize(**CASE, **HR)
    compare("AUC of the anchored curve", "0.84", best.auc)
    compare("best threshold, Se, Sp", "1.6 0.42 0.94", best.threshold, best.se, best.sp)
    compare("its Wald and final sizes", "87 139", best.n_wald, best.n_final)
    joint = sj.optimize(
        se=0.82, sp=0.68, prevalence_range=(0.01, 0.9), source_prevalence=0.072, **HR
    )
    compare(
        "joint optimum: prevalence, Se, Sp, gain",
        "0.45 0.60 0.87 4.9",
        *(joint[n] for n in ("prevalence", "se", "sp", "gain")),
    )
    separation = 2**0.5 * ndtri([best.auc, 0.748])
    youden = sj.sweep(
        auc=0.748, threshold=separation[1] / 2, prevalence=0.072, **HR, variables=["se", "sp"]
    )
    compare("d of the anchored curve, and of AUC 0.748", "1.38 0.95", *separation)
    compare("greatest Youden index at AUC 0.748", "0.36", youden.se + youden.sp - 1)
    compare("share of the best efficiency", "0.2", 1 / joint.gain)
    small_risks = 0.072 * ((1 - d.tau) / d.p1 + d.tau / d.p0)
    compare(
        "K: imbalance, and size of the risks",
        "1.553 1.001",
        small_risks,
        d.schoenfeld_k / small_risks,
    )
    pair = sj.design(se=0.85, sp=0.9, prevalence=[0.1, 0.3], variables=["n_wald", "n_final"])
    ratios = pair.isel(prevalence=0) / pair.isel(prevalence=1)
    compare("N at prevalence 0.1 over 0.3: Wald", "5 2 2 2", *ratios.n_wald)
    compare("N at prevalence 0.1 over 0.3: final", "3 3 3 3", *ratios.n_final)


def surfaces(folder: Path) -> None:
    section("Design surfaces")
    axes: dict[str, Any] = {
        "se": np.linspace(0.05, 0.99, 189),
        "prevalence": np.linspace(0.01, 0.9, 179),
    }
    names = ["efficiency", "n_wald", "n_final", "d_efficiency", "n_precision"]
    atlas = sj.sweep(auc=[0.7, 0.8, 0.9], **axes, variables=names)
    rd = atlas.n_wald.sel(estimand="RD", auc=0.7).sel(prevalence=0.3, method="nearest")
    compare("least RD size at AUC 0.7, prevalence 0.3", "110", rd.min())
    compare("greatest RD size there, from Se 0.05", "430", rd.max())
    save(folder, "c-efficiency", atlas, variable="efficiency")
    save(folder, "required-size", atlas, variable="n_wald")
    save(folder, "d-efficiency", atlas.sel(estimand="RD", drop=True), variable="d_efficiency")
    save(folder, "c-against-d", atlas, kind="criteria", y="se", select={"se": [0.6, 0.8, 0.95]})
    auc = float(sj.core.binormal_auc(CASE["se"], CASE["sp"]))
    case = sj.sweep(auc=round(auc, 4), **axes, **HR, variables=["efficiency", "n_final"])
    save(folder, "case-study", case, variable="efficiency", mark=CASE)


def simulations(folder: Path, replicates: int) -> None:
    section("Simulation study")
    study = run_study(folder / f"simulation-{replicates}.zarr", replicates)
    wald = study.sel(analysis="wald")
    ranges = {"RD": "0.04 0.90", "logRR": "0.41 5.20", "logOR": "0.81 5.89", "logHR": "0.58 5.52"}
    for estimand, paper in ranges.items():
        effect = wald.effect.sel(estimand=estimand)
        compare(f"least and greatest {estimand}", paper, effect.min(), effect.max())
    compare("least and greatest size", "20 1508", study.n.min(), study.n.max())
    binary = wald.sel(estimand=["RD", "logRR", "logOR"], censoring=0)
    compare("binary estimands: largest |relative bias|", "0.10", abs(binary.relative_bias).max())
    medians = [float(part.se_calibration.median()) for _, part in binary.groupby("estimand")]
    compare("range of their median calibrations", "0.96 1.02", min(medians), max(medians))
    logs, rd = binary.sel(estimand=["logRR", "logOR"]), binary.sel(estimand="RD")
    compare("coverage on the log scales", "0.94 0.98", logs.coverage.min(), logs.coverage.max())
    compare("coverage of RD", "0.89 0.96", rd.coverage.min(), rd.coverage.max())
    compare("least calibration on the log scales", "0.6", logs.se_calibration.min())
    hazard = study.sel(**HR)
    firth = hazard.sel(analysis="firth").where(hazard.effect.sel(analysis="firth") > 5)
    compare(
        "Firth, logHR over 5: bias, coverage",
        "-0.10 0.93",
        firth.relative_bias.mean(),
        firth.coverage.mean(),
    )
    cox = hazard.sel(analysis="cox").where(hazard.effect.sel(analysis="cox") > 3)
    compare("Cox, logHR over 3: bias (ours: converged)", "2.0", cox.relative_bias.mean())
    save(folder, "simulation-wald", wald, select={"power": 0.8})
    for power in (0.8, 0.9):
        how = {"kind": "simulation", "variable": "empirical_power", "select": {"power": power}}
        save(folder, f"simulation-power-{power}", study, **how)
    save(folder, "simulation-cox", hazard, select={"power": 0.8})


def covariance(folder: Path, replicates: int) -> None:
    section("Covariance of PPV and NPV")
    rates = np.linspace(0.65, 0.95, 7)
    study = sj.simulate(
        se=rates,
        sp=rates,
        prevalence=[0.1, 0.3, 0.5, 0.7],
        n=50 * 2 ** np.arange(8),
        estimand="RD",
        analysis="wald",
        replicates=replicates,
    )
    largest = abs(study[["ppv_npv_correlation", "ppv_npv_covariance"]]).max(
        ["se", "sp"], keep_attrs=True
    )
    worst = largest.max("prevalence")
    compare(
        "largest |covariance| at n = 50, 6400 (1e-6)",
        "56 0.41",
        *worst.ppv_npv_covariance[[0, -1]] * 1e6,
    )
    # The closed form is 0, so the simulated covariances should be Monte Carlo noise around it.
    noise = study.ppv_npv_covariance / study.ppv_npv_covariance_mcse
    compare(
        "closed form, against the mean simulated", "0.00000", abs(study.ppv_npv_covariance.mean())
    )
    compare("simulated less closed form, SD in MC errors", "1.0", noise.std())
    correlation = worst.ppv_npv_correlation
    compare(
        "largest |correlation|, range over n", "0.006 0.011", correlation.min(), correlation.max()
    )
    largest = largest.drop_vars("estimand")
    largest["status"] = study.status.max(["se", "sp"]).drop_vars("estimand")
    for name in ("correlation", "covariance"):
        largest[f"ppv_npv_{name}"].attrs["long_name"] = f"Largest absolute {name} of PPV and NPV"
        save(folder, name, largest, kind="lines", variable=f"ppv_npv_{name}", x="n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--effort", type=float, default=1, help="fraction of the paper's replicates"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", sj.DesignWarning)
    sensitivity_table()
    case_study()
    surfaces(arguments.folder)
    simulations(arguments.folder, math.ceil(2000 * arguments.effort))
    covariance(arguments.folder, math.ceil(100_000 * arguments.effort))
    print(f"\nThe figures are in {arguments.folder}")
