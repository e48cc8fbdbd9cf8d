"""Rebuild the packaged data: pip install causaldata==0.1.5, then python datasets/build.py."""

from pathlib import Path

import numpy as np
import pandas as pd
from causaldata import close_elections_lmb, gov_transfers, mortgages
from scipy.special import ndtr

TARGET = Path(__file__).resolve().parents[1] / "rdwald" / "datasets"


def house() -> pd.DataFrame:
    data = close_elections_lmb.load_pandas().data.drop(columns="id")
    seat = data.groupby(["state", "district"], observed=True).ngroup()
    return data.assign(seat=seat)


def prek_simulated(n: int = 4710) -> pd.DataFrame:
    """The effect at the untreated rank u is ``gain * (1.5 - u)``, for compliers and all others."""
    rng = np.random.RandomState(2001)
    days = rng.randint(-365, 365, n)
    female, free_lunch = rng.binomial(1, 0.5, n), rng.binomial(1, 0.6, n)
    enrolled = rng.uniform(size=n) < np.where(days < 0, 0.9, 0.06)
    ability = rng.standard_normal(n)
    scores = {}
    for name, level, spread, gain in (
        ("letter_word", 12.0, 3.5, 3.0),
        ("spelling", 9.0, 2.6, 1.9),
        ("applied_problems", 14.0, 4.2, 1.7),
    ):
        rank = 0.6 * ability + 0.69 * rng.standard_normal(n)
        rank += 0.3 * (female - 0.5) - 0.75 * (free_lunch - 0.6)
        maturity = -0.7 * spread * days / 365
        scores[name] = level + spread * rank + maturity + enrolled * gain * (1.5 - ndtr(rank))
    return (
        pd.DataFrame(scores)
        .round(2)
        .assign(
            birthday=pd.Timestamp("2001-09-01") + pd.to_timedelta(days, unit="D"),
            enrolled=enrolled.astype(int),
            female=female,
            free_lunch=free_lunch,
            school=rng.randint(1, 61, n),
        )
    )


def write(name: str, data: pd.DataFrame) -> None:
    for column in data.select_dtypes("floating"):
        if (data[column].dropna() % 1 == 0).all():
            data[column] = data[column].astype("Int64")
    data.rename(columns=str.lower).to_csv(
        TARGET / f"{name}.csv.gz", index=False, compression={"method": "gzip", "mtime": 0}
    )


if __name__ == "__main__":
    write("house", house())
    write("transfers", gov_transfers.load_pandas().data)
    write("mortgages", mortgages.load_pandas().data)
    write("prek_simulated", prek_simulated())
