import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from support import cli

from negawatt.intake.tables.control_request import read_bills
from negawatt.methods.control_request import allocate, monthly_kwh


def test_small_strata_are_raised_to_the_minimum_and_full_ones_give_their_share_back():
    sizes = allocate(np.array([600, 300, 1, 99, 0]), np.array([9000, 9000, 9000, 50, 9000]), 1000, 50)
    assert sizes.tolist() == [600, 300, 50, 50, 0]


@given(
    st.lists(st.tuples(st.integers(0, 99), st.integers(0, 999)), min_size=1), st.integers(1, 3000), st.integers(0, 99)
)
def test_an_allocation_keeps_its_bounds_and_adds_up(strata, total, minimum):
    participants, available = np.array(strata).T
    sizes, most = allocate(participants, available, total, minimum), available * (participants > 0)
    least = np.minimum(minimum, most)
    assert ((least <= sizes) & (sizes <= most)).all()
    assert sizes.sum() == min(max(total, least.sum()), most.sum())


def test_a_missing_bill_is_filled_unless_most_are_missing():
    bills = pl.DataFrame({"meter_id": list("aaabbc"), "month": [1, 2, 3, 1, 2, 1], "kwh": [10.0, 20, 60, 10, 20, 10]})
    kwh = monthly_kwh(pl.Series(list("abcd")), bills)
    assert kwh[:2].tolist() == [[10, 20, 60]] * 2
    assert np.isnan(kwh[2:]).all()


@pytest.mark.parametrize(
    ("dates", "kwh"),
    [
        ("04-01 05-01 05-31 07-01 08-01 09-01", [600] * 6),
        ("05-01 05-31 06-30 07-30 08-29 09-28", [600] * 6),
        ("04-15 05-05 05-15 06-15 07-15 08-15 09-15", [600, 1200, 600, 600, 600, 600]),
    ],
)
def test_two_billing_cycles_in_one_month_are_not_added_and_then_filled_in_again(tmp_path, dates, kwh):
    rows = [f"a,2019-{month:02},600" for month in range(4, 10)] + [f"b,2019-{day},600" for day in dates.split()]
    (tmp_path / "bills.csv").write_text("\n".join(["meter_id,month,kwh", *rows]))
    assert monthly_kwh(pl.Series(["a", "b"]), read_bills(tmp_path / "bills.csv")).tolist() == [[600] * 6, kwh]


@pytest.fixture
def files(tmp_path):
    rng, count = np.random.default_rng(0), 900
    accounts = pl.DataFrame(
        {
            "meter_id": [f"{n:04}" for n in range(count)],
            "lca": rng.choice(["Kern", "Sierra"], count),
            "enrolled_on": ["2019-01-01"] * 20 + [None] * (count - 20),
            "care": rng.choice(["Yes", "No"], count, p=[0.3, 0.7]),
            "nem": rng.choice(["Yes", "No"], count, p=[0.05, 0.95]),
        }
    )
    kwh = rng.gamma(5, 100, (count, 6))
    months = [f"2019-{month:02}" for month in range(4, 10)]
    bills = {"meter_id": np.repeat(accounts["meter_id"], 6), "month": months * count, "kwh": kwh.ravel()}
    accounts.write_csv(tmp_path / "accounts.csv")
    pl.DataFrame(bills).write_csv(tmp_path / "bills.csv")
    return tmp_path, accounts, kwh


def request(folder, *options):
    options = ("--strata", "care", "--sample", 400, "--minimum", 60, "--out", folder, *options)
    return cli("request-controls", folder / "accounts.csv", *options)


def test_the_two_rounds_ask_for_the_ten_nearest_of_a_stratified_sample(files):
    folder, accounts, kwh = files
    assert request(folder) == request(folder, "--bills", folder / "bills.csv") == 0
    first, second = (pl.read_csv(folder / f"{name}_request.csv", infer_schema=False) for name in ("bill", "meter"))
    sampled = first.filter(reason="sampled")
    assert sampled.height == 400
    assert sampled.group_by("lca", "care").len()["len"].min() >= 60
    pool, lca = sampled["meter_id"].cast(int).to_numpy(), accounts["lca"].to_numpy()
    apart = np.where(lca[:20, None] == lca[pool], cdist(kwh[:20], kwh[pool]), np.inf)
    expected = {*range(20), *pool[np.argsort(apart, axis=1)[:, :10]].ravel()}
    assert second["meter_id"].to_list() == [f"{n:04}" for n in sorted(expected)]


def test_accounts_of_a_rare_kind_can_be_added(files):
    folder = files[0]
    assert request(folder, "--bills", folder / "bills.csv", "--extra", "nem=Yes:30") == 0
    asked = pl.read_csv(folder / "meter_request.csv").filter(pl.col("reason") != "participant")
    assert asked.filter(nem="Yes").height >= 30
    assert set(asked.filter(reason="extra")["nem"]) == {"Yes"}


@pytest.mark.parametrize(
    ("options", "said"),
    [(("--strata", "tou"), "tou"), (("--bills", "nowhere.csv"), "missing"), (("--extra", "nem"), "nem=Yes:10000")],
)
def test_a_mistake_gets_one_message(files, capsys, options, said):
    assert request(files[0], *options) == 2
    assert said in capsys.readouterr().err
