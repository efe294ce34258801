"""Usage: install.py FOLDER PIP_ARGUMENT ...

Installs into a virtual environment. One that works is kept, with whatever else it holds. One that
is half made, broken or of too old a Python is made anew, and removed again if that fails.
This file must run on old Pythons too, to tell their users what they need.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

OLDEST = (3, 11)
UNFINISHED = "unfinished"


def python_in(folder: Path) -> str:
    return str(folder / ("Scripts" if os.name == "nt" else "bin") / "python")


def succeeds(folder: Path, *arguments: str) -> bool:
    command = [python_in(folder), *arguments]
    return not subprocess.call(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def works(folder: Path) -> bool:
    """Some tools make environments without pip, which is then added."""
    if (folder / UNFINISHED).exists() or not shutil.which(python_in(folder)):
        return False
    is_its_own = "os.path.samefile(sys.prefix, sys.argv[1])"
    check = f"import os, sys; sys.exit(sys.version_info < {OLDEST} or not {is_its_own})"
    if not succeeds(folder, "-c", check, str(folder)):
        return False
    has_pip = ("-m", "pip", "--version")
    if succeeds(folder, *has_pip) or (
        succeeds(folder, "-m", "ensurepip") and succeeds(folder, *has_pip)
    ):
        return True
    packages = {path.name.partition("-")[0] for path in folder.rglob("*.dist-info")}
    if packages - {"pip", "setuptools"}:
        sys.exit(f"{folder} holds packages but no pip. Add pip to it, or remove the folder.")
    return False


def install(folder: Path, arguments: "list[str]") -> None:
    pip = [python_in(folder), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if works(folder):
        subprocess.check_call(pip + arguments)
        return
    if sys.version_info < OLDEST:
        needed, found = ("{}.{}".format(*version) for version in (OLDEST, sys.version_info))
        sys.exit(
            f"mmvbench needs Python {needed} or later, and this is {found}. "
            f"Name a newer one, as in: make install PYTHON=python{needed}"
        )
    print(f"Installing into {folder}, which takes a minute or so.", flush=True)
    shutil.rmtree(folder, ignore_errors=True)
    try:
        folder.mkdir()
        (folder / UNFINISHED).touch()  # a process that is killed cannot clean up
        subprocess.check_call([sys.executable, "-m", "venv", str(folder)])
        subprocess.check_call(pip + arguments)
        (folder / UNFINISHED).unlink()
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


if __name__ == "__main__":
    try:
        install(Path(sys.argv[1]), sys.argv[2:])
    except (subprocess.CalledProcessError, OSError, KeyboardInterrupt) as error:
        cause = error if isinstance(error, OSError) else "see above"
        sys.exit(f"The installation did not finish ({cause}). Run the same command to try again.")
