"""A series, some times for it, and a way to write them as a table."""

import numpy as np
import pandas as pd

VALUES = (300 + np.random.default_rng(0).normal(size=72).cumsum()).round(2).tolist()
DAYS, MONTHS = pd.date_range("2021-01-01", periods=72), pd.date_range("1997-01-01", periods=72, freq="MS")
HOURS = pd.date_range("2021-03-01", periods=72, freq="h")


def table(header, *columns, by=","):
    return header + "\n" * bool(header) + "".join(by.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


CLEAN = table("date,close", DAYS.date, VALUES)
