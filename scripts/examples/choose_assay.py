"""Three assays and four indications: the cheapest sound study for each. All are synthetic.

python scripts/examples/choose_assay.py
"""

from pathlib import Path

import xarray as xr

import seds_jax as sj

assays = {"assay": ["antigen", "methylation", "panel"]}
indications = {"indication": ["screening", "surveillance", "symptoms", "referral"]}

best = sj.optimize(
    roc=Path(__file__).with_name("synthetic-assays.csv"),  # its column assay is a dimension
    prevalence=xr.DataArray([0.01, 0.04, 0.1, 0.25], indications),
    cost_per_patient=xr.DataArray([150, 400, 600, 1500], indications),
    cost_per_assay=xr.DataArray([20, 350, 220], assays),
    se_goal=0.6,
    sp_goal=0.6,
    dropout=0.1,
    risk_threshold=xr.DataArray([0.02, 0.05, 0.1, 0.2], indications),
    objective="n_verified",  # a patient costs the same at every cutoff, so fewest is cheapest
)

shown = ["cutoff", "se", "sp", "n_verified_enrol", "n_verified_power", "cost", "net_benefit"]
print(best[shown].to_dataframe()[shown].round(3).to_string())
print(best.cost.idxmin("assay").to_series(), *sj.cautions(best), sep="\n")
sj.plots.plot(best, variable="cost", x="indication")[0, 0].figure.savefig("assays.png")
sj.export(best, "assays.html", overwrite=True)
