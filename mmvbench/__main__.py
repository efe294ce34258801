"""`python -m mmvbench`."""

from mmvbench.cli import app

if __name__ == "__main__":
    app(prog_name="mmvbench")
