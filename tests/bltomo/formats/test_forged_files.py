"""A file that is too large, or that lies about its size, is refused before it is read."""

import pytest

import bltomo
from bltomo import InputError
from tests.forged_files import QUICK, sheet


@pytest.mark.parametrize("name", QUICK)
def test_the_refusal_names_the_cause(tmp_path, name):
    write, cause = QUICK[name]
    write(path := tmp_path / name)
    with pytest.raises(InputError, match=cause):
        bltomo.inspect(path)
    path.unlink()


def test_a_merged_range_of_any_size_costs_nothing(tmp_path):
    row = b"<row>%b</row>" % (b"<c><v>1</v></c>" * 3)
    merged = b'<mergeCells><mergeCell ref="D2:XFD1048576"/></mergeCells>'
    sheet(path := tmp_path / "a.xlsx", [row], merged)
    assert bltomo.inspect(path)["rows"] == 1
