from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli

from negawatt.methods.neyman import Strata, draw


def strata(population, sd, fewest=1):
    population = np.array(population)
    return Strata(population, np.full(len(population), 10.0), np.array(sd, float), np.minimum(population, fewest))


def test_shares_follow_size_times_standard_deviation():
    assert strata([4000, 3000, 1000], [1, 2, 10]).allocate(200).tolist() == [40, 60, 100]


def test_a_stratum_too_small_for_its_share_is_taken_whole():
    assert strata([4000, 3000, 20], [1, 2, 5000]).allocate(120).tolist() == [40, 60, 20]


@given(st.lists(st.tuples(st.integers(1, 8), st.integers(0, 9)), min_size=1, max_size=3), st.floats(0, 1))
def test_no_other_allocation_is_more_precise(pairs, fullness):
    design = strata(*zip(*pairs, strict=True), fewest=2)
    size = round(design.fewest.sum() + fullness * (design.population - design.fewest).sum())
    choices = product(*(range(low, high + 1) for low, high in zip(design.fewest, design.population, strict=True)))
    best = min(design.relative_precision(np.array(sizes), 0.9) for sizes in choices if sum(sizes) == size)
    sizes = design.allocate(size)
    assert sizes.sum() == size and design.relative_precision(sizes, 0.9) == pytest.approx(best)


def test_a_ninety_ten_sample_is_within_ten_percent_nine_times_in_ten():
    usage = np.random.default_rng(0).gamma(1.2, 10, 3000)
    stratum = np.arange(3000) % 3
    design = Strata.of(stratum, usage, np.zeros(3000, bool), 2)
    sizes = design.allocate(design.size_for(0.1, 0.9))
    weighted = (design.population / sizes)[stratum] * usage
    errors = np.array([weighted[draw(stratum, sizes, seed)].sum() / usage.sum() - 1 for seed in range(600)])
    assert 0.86 < (np.abs(errors) < 0.1).mean() < 0.94


@pytest.fixture
def population(tmp_path):
    rng = np.random.default_rng(1)
    columns = {
        "meter_id": [f"{n:05}" for n in range(2000)],
        "zone": rng.choice(["Coastal", "Inland"], 2000),
        "display": ["Yes"] * 30 + [None] * 1970,
        "daily_kwh": rng.lognormal(2.7, 0.6, 2000).round(2),
    }
    pl.DataFrame(columns).write_csv(tmp_path / "population.csv")
    return tmp_path / "population.csv"


def test_the_command_writes_weights_that_add_up_to_each_stratums_population(population, tmp_path):
    options = [
        "--measure",
        "daily_kwh",
        "--by",
        "zone",
        "--size-classes",
        3,
        "--size",
        200,
        "--certainty",
        "display=Yes",
    ]
    assert cli("sample", population, "--out", tmp_path / "a.csv", *options) == 0
    everyone, drawn = (
        pl.read_csv(path, schema_overrides={"meter_id": pl.String}) for path in (population, tmp_path / "a.csv")
    )
    assert drawn.height == 200 and drawn["stratum"].n_unique() == 7 and drawn["meter_id"][0] == "00000"
    assert drawn.filter(display="Yes")["weight"].to_list() == [1.0] * 30
    inland = (pl.col("zone") == "Inland") & pl.col("display").is_null()
    assert drawn.filter(inland)["weight"].sum() == pytest.approx(everyone.filter(inland).height)
    everyone.reverse().write_csv(population)
    assert cli("sample", population, "--out", tmp_path / "b.csv", *options) == 0
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--size", 5000], "2 to 2000"),
        ([], "either a size or a precision"),
        (["--size", 50, "--by", "region"], "no column 'region'"),
        (["--size", 50, "--certainty", "display=Y"], "no customer has display=Y"),
    ],
)
def test_a_sample_that_cannot_be_drawn_says_why(population, tmp_path, capsys, options, message):
    assert cli("sample", population, "--out", tmp_path / "a.csv", "--measure", "daily_kwh", *options) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "a.csv").exists()


def test_a_precision_is_met_in_each_group_unless_only_the_whole_is_asked_for(population, tmp_path):
    def worst_precision(name, *flags):
        options = ("--measure", "daily_kwh", "--by", "zone", "--precision", 0.1, *flags)
        assert cli("sample", population, "--out", tmp_path / name, *options) == 0
        usage, drawn = pl.col("daily_kwh"), pl.read_csv(tmp_path / name).group_by("zone").len("n")
        zones = pl.read_csv(population).group_by("zone").agg(spread=usage.std() / usage.mean(), size=pl.len())
        half_width = 1.6449 * pl.col("spread") * (1 / pl.col("n") - 1 / pl.col("size")).sqrt()
        return zones.join(drawn, "zone").select(half_width.max()).item()

    assert 0.099 < worst_precision("each.csv") <= 0.1 < 0.13 < worst_precision("whole.csv", "--overall")
