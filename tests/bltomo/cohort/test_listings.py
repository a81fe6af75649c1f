"""A cohort's table, as it comes from a lab's spreadsheet."""

import pytest

from bltomo import InputError
from bltomo.cohort.members import members_of
from bltomo.formats.ledger import Ledger


def listed(folder, text):
    (path := folder / "cohort.csv").write_text(text)
    return members_of([path], ledger := Ledger()), ledger.warnings


@pytest.mark.parametrize(
    "summary", [",Total,,7", ",Grand total:,,", "Mean (n=1),,,3.5", "m1 Total,,,", "n = 1,,,"]
)
def test_a_summary_row_is_no_file(tmp_path, summary):
    members, warnings = listed(tmp_path, f"subject,file,group,day\nm1,a.h5,g,7\n{summary}\n")
    assert [each.file.name for each in members] == ["a.h5"]
    assert "line 3 is a summary" in warnings[0]


@pytest.mark.parametrize(
    "date", ["2026-03-04", "2026/3/4", "4 Mar 2026", "04-Mar-26", '"March 4, 2026"']
)
def test_a_date_that_cannot_be_misread_is_read(tmp_path, date):
    (member,), warnings = listed(tmp_path, f"file,subject,group,date\na.h5,m1,g,{date}\n")
    assert (member.visit.recorded_s, warnings) == (1772582400, [])


def test_a_date_that_could_be_misread_is_not_dropped_in_silence(tmp_path):
    (member,), warnings = listed(tmp_path, "file,subject,group,day,date\na.h5,m1,g,7,03/04/2026\n")
    assert (member.visit.day, member.visit.recorded_s) == (7, None)
    assert "the date '03/04/2026'" in warnings[0]


def test_a_date_without_marks_is_no_day(tmp_path):
    with pytest.raises(InputError, match="looks like a date"):
        listed(tmp_path, "file,day\na.h5,20260304\n")
