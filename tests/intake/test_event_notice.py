from datetime import datetime

import pytest
from support import compute

from negawatt.errors import InputError
from negawatt.workflows.steps import Key

EVENT = "2019-07-25 14:00,2019-07-25 19:00"


def notices(study_of, *values):
    rows = "".join(f"{EVENT},{value}\n" for value in values)
    results = compute(study_of({"events.csv": f"start,end,Notified At\n{rows}"}), "intake")
    assert "unknown_column" not in results["data_issues"]["kind"]
    return results.outputs[Key("intake")].tables["events"]["notified_at"].to_list()


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["2019-07-24T22:00Z"], datetime(2019, 7, 24, 15)),
        (["2019-07-25"], datetime(2019, 7, 25)),
        ([""], None),
        (["2019-07-25 12:00", "2019-07-24 15:00"], datetime(2019, 7, 24, 15)),
    ],
)
def test_an_event_has_its_first_notice_on_the_programs_clock(study_of, written, expected):
    assert notices(study_of, *written) == [expected]


def test_a_notice_long_after_its_event_is_refused(study_of):
    with pytest.raises(InputError, match="a day or more after"):
        notices(study_of, "2019-08-25 12:00")
