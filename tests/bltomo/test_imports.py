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
