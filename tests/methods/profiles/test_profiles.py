import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from negawatt.errors import InputError
from negawatt.intake.tables.equipment import home_traits
from negawatt.methods.profiles.families import mismatch, regressor_groups
from negawatt.methods.profiles.segments import define_profiles
from negawatt.methods.profiles.series import Profiles, hourly_means, pair_sums
from negawatt.settings.profiles import ProfileSettings

DATES = np.arange(np.datetime64("2024-01-01"), np.datetime64("2024-01-04"))


def traits(count, **columns):
    plain = {"climate": ["Inland"] * count, "electric_heat": False, "solar_kw": 0.0}
    return pl.DataFrame(plain | columns)


def test_a_large_pool_gives_the_plans_twenty_profiles_a_climate():
    rng, count = np.random.default_rng(0), 2000
    shape_kw = 1 + 3 * np.eye(24)[np.resize([2, 8, 14, 20], count)] + rng.normal(0, 0.02, (count, 24))
    homes = traits(count, electric_heat=np.arange(count) < 400, solar_kw=rng.uniform(1, 9, count))
    pairs = define_profiles(homes, shape_kw, 50, 4, "2024")
    classes = ["electric heat", "solar Q1", "solar Q2", "solar Q3", "solar Q4"]
    assert set(pairs["profile"]) == {f"2024 / Inland / {size} / shape {n}" for size in classes for n in range(1, 5)}
    assert pairs.group_by("profile").agg((pl.col("member") % 4).n_unique())["member"].max() == 1


def test_small_quartiles_merge_with_their_neighbours():
    pairs = define_profiles(traits(100), np.linspace(1, 2, 100)[:, None] * np.ones(24), 30, 4, "2024")
    assert [name.split(" / ")[2] for name in pairs["profile"].unique().sort()] == [
        "usage Q1 + usage Q2",
        "usage Q3 + usage Q4",
    ]


@given(st.integers(20, 300), st.integers(2, 20), st.integers(0, 99))
def test_every_account_is_in_one_profile_and_no_profile_is_too_small(count, smallest, seed):
    rng = np.random.default_rng(seed)
    homes = traits(count, climate=rng.choice(list("AAAABC"), count), solar_kw=rng.choice([0.0, 0, 4, 7], count))
    pairs = define_profiles(homes, rng.gamma(2, 1, (count, 24)), smallest, 4, "2024")
    accounts = pairs.unpivot(index="profile").drop_nulls()
    assert sorted(accounts["value"]) == list(range(count))
    assert accounts.group_by("profile").len()["len"].min() >= smallest


def test_an_alternate_stands_in_and_a_thin_hour_is_withheld():
    member = np.array([1.0, 2, 9])[:, None, None] * np.ones((3, 24))
    alternate = member + 0.3
    member[2, 1:], alternate[2, 2], alternate[:2, 2, 1:] = np.nan, np.nan, np.nan
    hours, withheld = hourly_means(pair_sums(member, alternate, np.zeros(3, int), 1), pl.Series(["p"]), DATES, 3)
    first_hours = hours.filter(hour_ending=1).select("customers", "kw").rows()
    assert first_hours == [(3, 4.0), (3, 4.1), (4, 1.65)]
    assert (hours.height, withheld.height, "kw" in withheld.columns) == (49, 23, False)


def test_names_say_which_homes_a_profile_suits_and_what_it_is_regressed_with():
    names = [
        "2024 / Coastal + Inland / electric heat / shape 1",
        "2024 / Coastal + Inland / usage Q1 / shape 1",
        "2024 / Coastal + Inland / usage Q1 / shape 2",
        "2024 / zone 16 / all homes / shape 1",
        "RES-7",
    ]
    assert mismatch(traits(1), names).tolist() == [[1, 0, 0, 2, 0]]
    profiles = Profiles(names, np.ones((5, 3, 24)), np.ones(5))
    assert regressor_groups(profiles, 1) == ((0,), (1, 2))
    assert len(regressor_groups(profiles, 4)) == 5


def test_zones_are_grouped_however_they_are_written():
    customers = pl.DataFrame({"station_id": "S", "climate_zone": ["CZ03", "13.0", "16", None]})
    found = home_traits("customers.csv", customers, ProfileSettings().climate_groups)
    assert found["climate"].to_list() == ["Coastal", "South Central Valley", "zone 16", "S"]


def test_an_unclear_electric_heat_is_refused():
    with pytest.raises(InputError, match="'partly' in the column electric_heat"):
        home_traits("customers.csv", pl.DataFrame({"station_id": ["S"], "electric_heat": ["partly"]}), {})
