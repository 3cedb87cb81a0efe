"""Writes synthetic-pilot.csv: 240 made-up patients, with a skewed marker and some censoring."""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(7)
size = 240
latent = random.normal(size=size)
event_time = random.exponential(260 / np.exp(1.25 * latent))
last_seen = np.minimum(random.exponential(200, size), 48)
patients = pd.DataFrame(
    {
        "patient": [f"synthetic-{number:03}" for number in range(1, size + 1)],
        "marker": np.exp(2.5 + 0.6 * latent).round(1),
        "months": np.minimum(event_time, last_seen).round(1),
        "relapse": np.where(event_time <= last_seen, "yes", "no"),
    }
)
patients.to_csv(Path(__file__).with_name("synthetic-pilot.csv"), index=False)
