import pytest

from bltomo.results.rounding import with_error, with_range


@pytest.mark.parametrize(
    ("value", "sd", "shown"),
    [
        (0.52341, 0.0612, "0.52 ± 0.06"),
        (5.8143, 0.127, "5.81 ± 0.13"),
        (-0.004, 0.096, "0.00 ± 0.10"),
        (1234.5, 410, "1200 ± 400"),
        (6.04e7, 1.66e7, "(6.0 ± 1.7)e+07"),
        (3.21e-6, 4e-7, "(3.2 ± 0.4)e-06"),
        (1.23456, None, "1.23"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, sd, shown):
    assert with_error(value, sd) == shown


@pytest.mark.parametrize(
    ("value", "limits", "shown"),
    [(37.2, (12.7, 84.1), "37 (12 to 85)"), (8, (0, 30), "under 30"), (None, None, "–")],
)
def test_a_range_is_rounded_outwards(value, limits, shown):
    assert with_range(value, limits) == shown
