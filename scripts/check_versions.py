"""Run the tests at both ends of the declared range of versions.

    python scripts/check_versions.py oldest [PYTEST ARGUMENTS]
    python scripts/check_versions.py newest [PYTEST ARGUMENTS]

`oldest` installs the lower bound of every dependency in pyproject.toml, on the oldest supported
Python that is found. `newest` installs the newest of everything, on the newest Python. Pythons
are looked for on PATH and under pyenv; set PYTHON to choose one. Test tools are always the newest
that fit.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from environments import CLEAN, ROOT, install, pip, run

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def lower_bounds() -> list[str]:
    extras = [each for name, each in PROJECT["optional-dependencies"].items() if name != "dev"]
    requirements = [each for group in [PROJECT["dependencies"], *extras] for each in group]
    # `==1.2.*` would hide a fault of 1.2.0, which the bound promises too.
    return [re.sub(r">=([\d.]+)[^;]*", r"==\1", requirement) for requirement in requirements]


def pythons() -> list[Path]:
    """The supported interpreters on this machine, oldest first."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    oldest = int(PROJECT["requires-python"].rpartition(".")[2])
    found = {
        int(match[1]): path
        for folder in folders
        for path in folder.glob("python3.*")
        if (match := re.fullmatch(r"python3\.(\d+)", path.name)) and folder.name != "shims"
    }
    return [found[minor] for minor in sorted(found) if minor >= oldest]


def main(end: str, arguments: list[str], folder: Path) -> int:
    base = os.environ.get("PYTHON") or pythons()[0 if end == "oldest" else -1]
    pins = lower_bounds() if end == "oldest" else []
    python = install(folder / "venv", "--editable", f"{ROOT}[dev]", *pins, base=base)
    print(base, *pip(python, "freeze", "--exclude-editable").split(), flush=True)
    # Old libraries warn about each other. With the newest, a warning is news, and stays an error.
    warnings = ["-W", "ignore"] if end == "oldest" else []
    command = [str(python), "-m", "pytest", *warnings, *arguments]
    variables = {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    # As scripts/test does. With some numbas, the compiling process differs in the last digits.
    run(python, "-c", "import rope_engine; rope_engine.warm_up()", cwd=ROOT, **variables)
    return subprocess.run(command, cwd=ROOT, env=CLEAN | variables).returncode


if __name__ == "__main__":
    if sys.argv[1:2] not in (["oldest"], ["newest"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(sys.argv[1], sys.argv[2:], Path(temporary)))
