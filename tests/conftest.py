"""Libraries are imported on use, as xdist starts no worker until it has loaded this file."""

import gc
import os

# The tests run in parallel, so BLAS threads would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from functools import cache
from pathlib import Path

import pytest


def pytest_collection():
    gc.disable()  # imports leave little garbage
    from hypothesis import settings

    settings.register_profile(
        "quick", derandomize=True, deadline=None, database=None, max_examples=60
    )
    settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would visit all the libraries and all the tests
    gc.enable()


@pytest.fixture(scope="session")
def _one_command_tree():
    """Typer would build it anew for every command line."""
    from typer import testing

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(testing, "_get_command", cache(testing._get_command))
        yield


@pytest.fixture(params=[False, True], ids=["real", "complex"])
def is_complex(request):
    return request.param


@pytest.fixture
def cli(tmp_path, monkeypatch, request, _one_command_tree):
    """Runs a command line in an empty folder, checks its exit status, and returns its output.

    Figures are built, but only a test that is marked `renders` pays to turn them into pixels.
    """
    from typer.testing import CliRunner

    from mmvbench.cli import app
    from mmvbench.report.figures import layout
    from mmvbench.runner import plugins

    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr(layout, "write_figure", lambda figure, stream, *_: stream.write(b"-"))

    def invoke(line, *more, status=0):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    yield invoke
    plugins.activate([])


@pytest.fixture
def run_spec(cli):
    """Runs the text of a spec into the folder `out`, in this process."""

    def run(text, *more, status=0):
        Path("spec.yaml").write_text(text, encoding="utf-8")
        return cli("run spec.yaml --out out --jobs 0", *more, status=status)

    return run


@pytest.fixture
def short_grace(monkeypatch):
    """A solver that hangs in its first call is then cut off after a second, and not a minute."""
    monkeypatch.setattr("mmvbench.runner.workers.execute._GRACE", 1)
    monkeypatch.setattr("mmvbench.runner.workers.execute._LEAST_GRACE", 0.2)


@pytest.fixture
def real_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not beside this checkout")
    return folder


@pytest.fixture(autouse=True)
def _forget_solvers(request):
    """Those that a test registers would turn up in the lists of the next."""
    from mmvbench.solvers.registry import forget_module

    yield
    forget_module(request.module.__name__)
