"""Starts a worker so that nothing of the user's gets in its way, and ends all that it started."""

import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from mmvbench.memory import memory_limit
from mmvbench.runner.conditions import environment, fair_environment, set_environment
from mmvbench.runner.owners import package_of

_LEADER = "leader"
_MARK = "MMVBENCH_WORKER"
_LONGEST_TEMPORARY_FOLDER = 60  # a socket's path has at most 104 bytes, and Python adds 32 to 40


@contextmanager
def launching() -> Iterator[multiprocessing.context.BaseContext]:
    """A fork server has the libraries loaded, so a dead worker is replaced in milliseconds."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    if can_fork:
        context.set_forkserver_preload(["mmvbench.runner.preload"])
    checkout = None if package_of(Path(__file__)) else str(Path(__file__).parents[2])
    variables = {
        # Python's helper processes would import a signal.py from the working folder.
        "PYTHONSAFEPATH": "1",
        "PYTHONPATH": os.pathsep.join(filter(None, [checkout, os.environ.get("PYTHONPATH")])),
        # loky takes a library that compiles for a leak, and would restart us to compile it again.
        "LOKY_MAX_MEMORY_LEAK_SIZE": str(memory_limit().size // 4),
    }
    usual = tempfile.gettempdir()
    if can_fork and len(os.fsencode(usual)) > _LONGEST_TEMPORARY_FOLDER:
        tempfile.tempdir = "/tmp"
    try:
        with environment(fair_environment() | variables):
            yield context
    finally:
        tempfile.tempdir = usual


def start_fork_server() -> None:
    """It then loads its libraries while this process does other work."""
    with launching() as context:
        if context.get_start_method() == "forkserver":
            from multiprocessing import forkserver

            forkserver.ensure_running()


def become_worker(work_dir: Path, variables: Mapping[str, str]) -> None:
    """Lead a process group, leave Ctrl-C to the parent, and end with it."""
    set_environment({**variables, _MARK: str(work_dir)})
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    multiprocessing.set_start_method(None, force=True)  # a plugin's pool starts as in a script
    if sys.platform != "win32":
        os.setsid()
    (work_dir / _LEADER).write_text(str(os.getpid()))
    parent = multiprocessing.parent_process()
    assert parent is not None
    if sys.platform == "linux":
        import fcntl

        # The parent's end of this pipe closes with it, and SIGIO ends even a solver with the GIL.
        fcntl.fcntl(parent.sentinel, fcntl.F_SETOWN, -os.getpid())
        fcntl.fcntl(parent.sentinel, fcntl.F_SETFL, os.O_ASYNC)

    def watch() -> None:
        parent.join()
        end_descendants(work_dir)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def end_descendants(work_dir: Path) -> None:
    """Kill what a stopped worker left behind: its process group, and all that carry its mark."""
    with suppress(FileNotFoundError, ValueError):
        leader = int((work_dir / _LEADER).read_text())
        (work_dir / _LEADER).unlink()
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if process.pid != leader and process.environ().get(_MARK) == str(work_dir):
                    process.kill()
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader, signal.SIGKILL)


@contextmanager
def ending_children_on_interrupt() -> Iterator[None]:
    """On Ctrl-C, end any processes that a plugin started from the command's own process."""
    try:
        yield
    except KeyboardInterrupt:
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.terminate()
        raise
