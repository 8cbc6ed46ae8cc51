"""The successes of predictors, as a table for a person."""

import pandas as pd
import xarray as xr

from jaxsim.results.markup import Grid, Part
from jaxsim.typeset import printable


def prediction_heading(result: xr.Dataset) -> str:
    ties = f", with {result.attrs['ties']} ties as down" if result.attrs["ties"] else ""
    coding = {"binary": "from two values", "sign": "by sign", "change": "by up and down"}[result.attrs["coding"]]
    source = "".join(f"{printable(result.attrs[name])}\n" for name in ("source", "reading") if name in result.attrs)
    return f"{source}{result.attrs['bits']} bits, taken {coding}{ties}; burn-in {result.attrs['burn_in']}"


def prediction_frame(result: xr.Dataset) -> pd.DataFrame:
    others = result[["guessing_low", "guessing_high", "majority", "scored"]].to_dataframe()
    return result["success"].to_series().unstack("predictor", sort=False).join(others).reset_index()


def prediction_parts(result: xr.Dataset) -> list[Part]:
    rows = [["memory", *(f"{name}  " for name in result["predictor"].values), "guessing", "majority"]]
    for row in (result.sel(memory=memory) for memory in result["memory"].values):
        low, high = row["guessing_low"].item(), row["guessing_high"].item()
        marks = [
            f"{value:.4f} {'+' if value > high else '-' if value < low else ' '}" for value in row["success"].values
        ]
        rows.append([str(row["memory"].item()), *marks, f"{low:.4f} to {high:.4f}", f"{row['majority'].item():.4f}"])
    caution = ""
    if result.attrs["coding"] == "change":
        caution += (
            "\nA random walk scores 1/2. Independent values about a fixed level score 2/3 or more, "
            "as falls follow rises."
        )
    if (result["majority"] > result["guessing_high"]).any():
        caution += (
            "\nOne bit is much the commoner, so only a success above majority shows a pattern; try another coding."
        )
    return [
        prediction_heading(result),
        Grid(rows),
        "The share of bits predicted rightly. + and - mark values outside the range of guessing;\n"
        "by chance, one in 20 is. majority is the success of always naming the commoner bit." + caution,
    ]
