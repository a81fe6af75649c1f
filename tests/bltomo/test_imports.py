"""Names load when first used, so any of them may be the first."""

import subprocess
import sys

SCRIPT = """
import sys
import bltomo
for name in list(bltomo.__all__):
    for module in [each for each in sys.modules if each.startswith("bltomo")]:
        del sys.modules[module]
    getattr(__import__("bltomo"), name)
"""


def test_each_public_name_can_be_the_first_to_be_imported():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


DEFERRED = """
import sys
from bltomo.tuning import starting_up
with starting_up():
    import bltomo.cli.commands
assert "unittest" not in sys.modules
import numpy
numpy.testing.assert_equal(1, 1)
"""


def test_a_part_of_numpy_that_a_command_does_not_load_still_works():
    done = subprocess.run([sys.executable, "-c", DEFERRED], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
