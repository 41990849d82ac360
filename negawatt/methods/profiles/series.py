"""Each profile's hourly mean, with alternates standing in for members who are absent."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers, gaps_as_zero, ratio
from negawatt.methods.groups import Sums, add_up, indicator

HOURS_SCHEMA = pl.Schema(
    {
        "profile": pl.String(),
        "date": pl.Date(),
        "hour_ending": pl.Int32(),
        "customers": pl.Float64(),
        "kw": pl.Float64(),
    }
)


@dataclass(frozen=True)
class Profiles:
    """An LCA's profiles on some dates."""

    names: list[str]
    kw: Array
    """`profile x date x 24` on the program's clock, with NaN for gaps."""
    accounts: Array
    """The most accounts behind each profile on these dates; NaN if its publisher did not say."""

    @classmethod
    def from_hours(cls, hours: pl.DataFrame, dates: Dates) -> "Profiles":
        """The profiles that have a value on any of the dates, from rows like `HOURS_SCHEMA`."""
        rows = hours.join(pl.DataFrame({"date": dates}).with_row_index("day"), "date")
        sizes = rows.group_by("profile").agg(pl.col("customers").max()).sort("profile")
        profile = rows["profile"].cast(pl.Enum(sizes["profile"])).to_physical().to_numpy()
        kw = np.full((sizes.height, len(dates), HOURS), np.nan)
        kw[profile, rows["day"].to_numpy(), rows["hour_ending"].to_numpy() - 1] = rows["kw"].to_numpy()
        return cls(sizes["profile"].to_list(), kw, sizes["customers"].to_numpy())


def pair_sums(member_kw: Array, alternate_kw: Array, profile: Integers, profiles: int) -> Sums:
    """`profile x date x 24` sums over some pairs: of the account on duty, and of the alternates left spare."""
    absent = np.isnan(member_kw)
    by_profile = indicator(profile, profiles)
    sums = {}
    for name, when_absent, otherwise in (("duty", alternate_kw, member_kw), ("spare", np.nan, alternate_kw)):
        kw = np.where(absent, when_absent, otherwise)
        sums[f"{name}_kw"] = add_up(by_profile, gaps_as_zero(kw))
        sums[f"{name}_accounts"] = add_up(by_profile, (~np.isnan(kw)).astype(float))
    return sums


def hourly_means(sums: Sums, names: pl.Series, dates: Dates, min_accounts: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The hours that may be published, and those withheld for having too few accounts, as rows like `HOURS_SCHEMA`.

    In an hour with too few accounts on duty, the spare alternates are averaged in as well.
    """
    short = sums["duty_accounts"] < min_accounts
    accounts = sums["duty_accounts"] + short * sums["spare_accounts"]
    kw = ratio(sums["duty_kw"] + short * sums["spare_kw"], accounts)
    profile, day, hour = np.nonzero(accounts)
    columns = [names.gather(profile), dates[day], hour + 1, accounts[profile, day, hour], kw[profile, day, hour]]
    hours = pl.DataFrame(dict(zip(HOURS_SCHEMA, columns, strict=True))).cast(HOURS_SCHEMA)
    enough = pl.col("customers") >= min_accounts
    return hours.filter(enough).with_columns(pl.col("kw").round(6)), hours.filter(~enough).drop("kw")
