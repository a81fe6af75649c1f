"""Run the demo or the tests, first setting up a private environment. Needs only Python.

python run.py demo [options of bltomo demo]    scans a simulated mouse, and finds its tumour
python run.py test [options of pytest]

The environment is `.venv` beside this file, or the folder named by BLTOMO_VENV.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
COMMANDS = {"demo": ["-m", "bltomo", "demo", "--phantom", "mouse"], "test": ["-m", "pytest"]}


def prepared_python() -> Path:
    """Installs again only when the project has moved or its requirements have changed."""
    folder = Path(os.environ.get("BLTOMO_VENV", ROOT / ".venv")).resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp = folder / "bltomo-installed"
    wanted = os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()
    if not (python.exists() and stamp.exists() and stamp.read_bytes() == wanted):
        print(f"Installing bltomo into {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        install = ["-m", "pip", "install", "--quiet", "--editable", ".[test]"]
        if subprocess.call([str(python), *install], cwd=ROOT):
            sys.exit("The installation failed; pip says why above.")
        stamp.write_bytes(wanted)
    return python


def main() -> int:
    if sys.version_info[:2] < (3, 11):  # noqa: UP036  (any Python may start this file)
        sys.exit("bltomo needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in COMMANDS:
        sys.exit(__doc__)
    name, *options = sys.argv[1:]
    command = [str(prepared_python()), *COMMANDS[name], *options]
    return subprocess.call(command, cwd=ROOT if name == "test" else None)


if __name__ == "__main__":
    sys.exit(main())
