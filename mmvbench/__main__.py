"""`python -m mmvbench`."""

import os
import sys

if __name__ == "__main__":
    # Python has put the working folder first, where a user's signal.py would shadow its own.
    if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):  # noqa: PTH109, PTH120
        del sys.path[0]

    from mmvbench.cli import app

    app(prog_name="mmvbench")
