"""Which cutoff makes the cheapest study, at each kind of site? The pilot is synthetic.

python scripts/examples/cheapest_cutoff.py
"""

from pathlib import Path

import xarray as xr

import seds_jax as sj

data = Path(__file__).with_name("synthetic-pilot.csv")
pilot = sj.pilot(data, score="marker", outcome="relapse", time="months", horizon=36, estimand="HR")

sites = {"site": ["community", "referral"]}
prevalence = xr.DataArray([0.04, 0.12], sites)
cost_per_patient = xr.DataArray([400, 1500], sites)

# To show a hazard ratio above 2, with its true power at every cutoff.
sizes = sj.sweep(
    roc=pilot,
    prevalence=prevalence,
    estimand="HR",
    null_ratio=2,
    sides=1,
    alpha=0.025,
    dropout=0.1,
    variables="n_verified_enrol",
)

cost = (sizes.n_verified_enrol * cost_per_patient).where(sizes.se >= 0.7)
best = sizes.assign(cost=cost).sel(cutoff=cost.idxmin("cutoff"))
print(best.to_dataframe()[["cutoff", "se", "sp", "n_verified_enrol", "cost"]].round(2))
print(*sj.cautions(best), sep="\n")
