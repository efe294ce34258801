"""Builds the wheel, and uses it outside the checkout with the core dependencies alone."""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = (
    "--version",
    "list",
    "run paper --trials 2",
    "run video",
    "report results/sparsity results/video --out two.html",
    "init",
    "run my_experiment.yaml --plugin my_solver.py --trials 2",
    "run field --plugin my_solver.py --add mine --trials 1",
    "solve A.csv Y.csv -k 1 --out X.mat",
    "plot results/my-experiment --paper",
)
WITH_OCTAVE = (
    "init matlab --matlab",
    "run matlab/my_experiment.yaml --plugin matlab/my_solver.m --trials 2",
)
FROM_THE_PAPER = ("report.html", "theory.png", "theory.txt")


def main(folder: Path) -> None:
    def run(*command: object) -> None:
        subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.DEVNULL)

    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.getinfo("mmvbench/py.typed")
    venv.create(folder / "env", with_pip=True)
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
    run(scripts / "pip", "install", "--constraint", ROOT / "constraints.txt", wheel)

    (folder / "A.csv").write_text("1.0,0.0,0.6\n0.0,1.0,0.8\n")
    (folder / "Y.csv").write_text("1.2\n1.6\n")
    commands = [*COMMANDS, *WITH_OCTAVE] if shutil.which("octave-cli") else COMMANDS
    for command in commands:
        run(scripts / "mmvbench", *command.split())
        print(f"from the wheel: mmvbench {command}")
    for name in FROM_THE_PAPER:
        if not (folder / "results" / name).is_file():
            sys.exit(f"`mmvbench run paper` did not write results/{name}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
