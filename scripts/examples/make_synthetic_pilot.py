"""Writes two files of made-up patients, with a skewed marker and some censoring.

synthetic-pilot.csv has 240, and synthetic-study.csv the 464 of the study that docs/study.md plans.
"""

from pathlib import Path

import numpy as np
import pandas as pd

random = np.random.default_rng(7)


def write(name: str, size: int, follow_up: np.ndarray | float) -> None:
    latent = random.normal(size=size)
    event_time = random.exponential(260 / np.exp(1.25 * latent))
    last_seen = np.minimum(random.exponential(200, size), follow_up)
    patients = {
        "patient": [f"synthetic-{number:03}" for number in range(1, size + 1)],
        "marker": np.exp(2.5 + 0.6 * latent).round(1),
        "months": np.minimum(event_time, last_seen).round(1),
        "relapse": np.where(event_time <= last_seen, "yes", "no"),
    }
    pd.DataFrame(patients).to_csv(Path(__file__).with_name(name), index=False)


write("synthetic-pilot.csv", 240, 48)
write("synthetic-study.csv", 464, 36 + np.arange(464)[::-1] / 20)
