"""A cohort's table, as it comes from a lab's spreadsheet."""

from pathlib import Path

import numpy as np
import pytest

from bltomo import InputError
from bltomo.cohort.listing import fates_in
from bltomo.cohort.members import members_of
from bltomo.cohort.outcome import Member
from bltomo.cohort.slots import LineUp, Manifold
from bltomo.formats.ledger import Ledger
from bltomo.visit import Visit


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


def test_a_dead_animals_row_stops_nothing(tmp_path):
    rows = ["a,1,m1,g,7,,", ",,m2,g,7,,found dead", ",2,m3,g,5,Culled,", "a,,m4,g,6,died,"]
    text = "\n".join(["file,animal,subject,group,day,Fate,note", *rows])
    (member,), (warning,) = listed(tmp_path, text)
    assert (member.visit.subject, "line 3 has no file" in warning) == ("m1", True)
    fates = [(visit.subject, visit.day, fate) for visit, fate in fates_in(tmp_path.iterdir())]
    assert fates == [("m3", 5, "Culled"), ("m4", 6, "died")]
    with pytest.raises(InputError, match="line 3: file is empty"):
        listed(tmp_path, "file,animal,subject\na,1,m1\n,2,m2")


def test_the_columns_that_people_write_are_read_or_named(tmp_path):
    text = "Folder,Mouse,Group,Day,View,Exclude,Outcome,Reportr,kind\na,m1,g,7,Dorsal,No,x,y,z"
    (member,), warnings = listed(tmp_path, text)
    assert (member.file.name, member.visit.subject) == ("a", "m1")
    assert (member.remarks.view, member.remarks.exclude) == ("Dorsal", "")
    assert [each.split()[2] for each in warnings] == ["Outcome", "Reportr"]


def placed(filled, slots, others=()):
    """The position from the left of each listed slot's animal. `others` are whole cages."""

    def line_up(own, named):
        return LineUp(41.0 * (np.array(own) - 3) + np.sin(own) * 4, 224, named)

    own, ledger = line_up(filled, slots), Ledger()
    manifold = Manifold.of([own, *(line_up(each, each) for each in others)], ledger)
    members = [Member("", Path(), Visit(f"m{slot}"), slot=slot) for slot in slots]
    return [each.animal for each in manifold.placed(own, members, "a", ledger)], ledger.warnings


def test_a_slot_is_found_whether_or_not_its_neighbours_are_filled():
    assert placed([2, 4, 5], [5, 2, 4]) == ([3, 1, 2], [])
    assert placed([1, 3, 4, 5], [4]) == ([3], [])
    assert placed([4], [4]) == ([1], [])
    assert placed([3, 5], [5], others=[[1, 2]]) == ([2], [])
    found, (guess,) = placed([2, 3, 5], [3])
    assert (found, "1 to the left of any animal" in guess) == ([2], True)
    found, (absent,) = placed([1, 2, 4, 5], [1, 2, 3, 4, 5])
    assert (found, "Slot 3 of a is empty" in absent) == ([1, 2, 3, 4], True)


def test_a_table_whose_slots_are_shifted_is_refused():
    with pytest.raises(InputError, match=r"Slot 1 of a is empty.*nobody in slot 5"):
        placed([2, 3, 4, 5], [1, 2, 3, 4], others=[[1, 2, 3, 4, 5]] * 2)
    with pytest.raises(InputError, match="Slot 3 of a is empty"):
        placed([1, 2, 4], [1, 2, 3], others=[[1, 2, 3]])


def test_a_slip_that_splits_a_group_or_a_view_is_named(tmp_path):
    rows = "a,m1,drug A,0,dorsal\nb,m2,DrugA.,0,\nc,m3,DRUG A,0,Dorsal\nd,m4,+x,0,\ne,m5,-x,0,"
    _, (group, view) = listed(tmp_path, f"file,subject,group,day,view\n{rows}")
    assert ("'DRUG A' and 'DrugA.'" in group, "an empty cell" in view) == (True, True)
