"""Simulate survival.csv: a trial at four sites, in which the drug's hazard ratio is 0.7."""

from pathlib import Path

import numpy as np
import polars as pl

PEOPLE = 300

if __name__ == "__main__":
    rng = np.random.default_rng(1966)
    site, treated = rng.integers(1, 5, PEOPLE), np.arange(PEOPLE) % 2 == 1
    death = rng.exponential(200 * site / np.where(treated, 0.7, 1))
    last_visit = rng.uniform(300, 1000, PEOPLE)
    trial = {
        "site": site,
        "arm": np.where(treated, "drug", "placebo"),
        "days": np.ceil(np.minimum(death, last_visit)).astype(int),
        "died": (death < last_visit).astype(int),
    }
    pl.DataFrame(trial).write_csv(Path(__file__).with_name("survival.csv"))
