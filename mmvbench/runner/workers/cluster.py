"""Workers on a Dask cluster. Each runs one batch at a time, in a sandbox as on this machine."""

import logging
import multiprocessing
import os
import tempfile
import threading
import warnings
import zipfile
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from copy import copy
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any, NamedTuple

from mmvbench.errors import InputError, RunError, import_extra
from mmvbench.files.results import FAILED, file_digest
from mmvbench.problems.base import Assets
from mmvbench.runner.jobs import Job, Outcome, Report
from mmvbench.runner.plugins import Plugin, ledger
from mmvbench.runner.reuse.dependencies import DependencyKind
from mmvbench.runner.workers.sandbox import LocalWorkers
from mmvbench.solvers.matlab.source import code_in

_CONNECT_SECONDS = 10
_QUEUED_PER_WORKER = 2
_SHIPPED = (".py", ".so", ".pyd", ".dll", ".dylib")
_MOST_SHIPPED_BYTES = 50e6
_MOST_FOLDERS = 2000


class Parcel(NamedTuple):
    """The plugins with the code beside them, as a zip file that Dask puts on every worker."""

    name: str
    plugins: list[Plugin]
    root: Path
    digests: dict[str, str]
    """By path from the root."""


class ClusterWorkers:
    def __init__(self, plugins: list[Plugin], address: str) -> None:
        self._dask, self._address = import_extra("distributed", "dask", "--scheduler"), address
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs its own tracebacks
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            self._dask.comm.get_address_host_port(address)
            self._client = self._dask.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, NotImplementedError):
            raise InputError(f"no Dask scheduler answers at {address}; check the address") from None
        self._workers = len(self._client.nthreads())
        if not self._workers:
            warnings.warn(f"{address} has no workers yet; waiting for some", stacklevel=1)
        self._parcel = _ship(plugins, self._client)
        self._sent: dict[str, Any] = {}
        self._batches: dict[Any, tuple[list[Job], float]] = {}
        self._ended: SimpleQueue[Any] = SimpleQueue()

    def has_capacity(self) -> bool:
        return len(self._batches) < _QUEUED_PER_WORKER * max(1, self._workers)

    def submit(self, batch: list[Job], assets: dict[str, Assets]) -> None:
        digests = {job.assets for job in batch}
        for name in digests - set(self._sent):
            # As the result of a task, unlike scattered data, assets survive the loss of a worker.
            self._sent[name] = self._client.submit(copy, assets[name], pure=False)
        task = partial(_run_batch, batch, self._parcel)  # opaque, so Dask does not take it apart
        future = self._client.submit(task, {d: self._sent[d] for d in digests}, pure=False)
        self._batches[future] = batch, perf_counter()
        future.add_done_callback(self._ended.put)

    def reports(self, seconds: float) -> Iterator[Report]:
        try:
            # Asked each time, since a batch system's workers come and go.
            self._workers = len(self._client.nthreads())
            future = self._ended.get(timeout=seconds)
            batch, _ = self._batches.pop(future)
            yield future.result()
        except Empty:
            return
        except self._dask.KilledWorker:
            if len(batch) > 1:  # they are sent again one by one
                yield Report([], [], batch, {})
                return
            measures = {"status": FAILED, "failure": "its Dask worker died, each time it was tried"}
            yield Report(
                [Outcome(batch[0].call.key, batch[0].trial, measures)], [float("inf")], [], {}
            )
        except (CancelledError, OSError):
            raise RunError(
                f"lost the scheduler at {self._address}; the same command resumes"
            ) from None

    def running(self) -> list[tuple[Job, float]]:
        """The oldest batches, by their first job: the others are still waiting."""
        oldest = list(self._batches.values())[: self._workers]
        return [(batch[0], perf_counter() - start) for batch, start in oldest]

    def close(self) -> None:
        """A task cannot be taken back from its thread, so its sandbox is stopped under it."""
        with suppress(Exception):
            self._client.cancel(list(self._batches))
            self._client.run(_retire, self._parcel.name, on_error="ignore")
        self._client.close()


def _ship(plugins: list[Plugin], client: Any) -> Parcel:
    files = {
        (ledger().start.home / dependency.name).resolve()
        for dependency in ledger().dependencies()
        if plugins and dependency.kind is DependencyKind.FILE and dependency.state
    }
    for folder in {plugin.path.parent for plugin in plugins}:
        files.update(_modules_in(folder))
    for folder in {plugin.path.parent for plugin in plugins if plugin.is_matlab}:
        files.update(code_in(folder))
    root = Path(os.path.commonpath([file.parent for file in files] or [Path()]))
    digests = {str(file.relative_to(root)): file_digest(file) for file in files}
    parcel = Parcel(f"mmvbench-{client.id}.parcel", plugins, root, digests)
    if plugins:
        with tempfile.TemporaryDirectory() as scratch:
            with zipfile.ZipFile(
                Path(scratch, parcel.name), "w", strict_timestamps=False
            ) as archive:
                for name in digests:
                    archive.write(root / name, name)
            client.upload_file(str(Path(scratch, parcel.name)), load=False)
    return parcel


def _modules_in(top: Path) -> Iterator[Path]:
    """What a solver may yet import, nearest first, and within limits: this may be a home folder."""
    folders = [top]
    size = 0
    for folder in folders:
        with suppress(OSError):
            for path in sorted(folder.iterdir()):
                if path.suffix in _SHIPPED and path.is_file():
                    size += path.stat().st_size
                    if size > _MOST_SHIPPED_BYTES:
                        return
                    yield path
                elif len(folders) < _MOST_FOLDERS and _may_be_a_package(path):
                    folders.append(path)


def _may_be_a_package(path: Path) -> bool:
    """Whether it is a folder that Python could import, and not a Python environment."""
    if not (path.is_dir() and path.name.isidentifier()):
        return False
    return not ((path / "pyvenv.cfg").exists() or (path / "conda-meta").exists())


# From here on, on a Dask worker.

_one_at_a_time = threading.Lock()
_sandboxes: dict[str, LocalWorkers] = {}


def _run_batch(batch: list[Job], parcel: Parcel, assets: dict[str, Assets]) -> Report:
    with _one_at_a_time:  # trials in several threads would spoil each other's times
        if parcel.name not in _sandboxes:
            multiprocessing.current_process().daemon = False  # or it could have no children
            for name in list(_sandboxes):
                _retire(name)
            _sandboxes[parcel.name] = LocalWorkers(_unpacked(parcel), 1)
        sandbox = _sandboxes[parcel.name]
        sandbox.submit(batch, assets)
        return next(sandbox.reports(None))


def _unpacked(parcel: Parcel) -> list[Plugin]:
    """On a shared disk the plugins run where they are, with any data files beside them."""
    with suppress(OSError):
        if all(file_digest(parcel.root / name) == sent for name, sent in parcel.digests.items()):
            return parcel.plugins
    from distributed import get_worker

    packed = Path(get_worker().local_directory, parcel.name)
    root = packed.with_suffix("")
    with zipfile.ZipFile(packed) as archive:
        archive.extractall(root)
    return [
        p._replace(path=(root / p.path.relative_to(parcel.root)).resolve()) for p in parcel.plugins
    ]


def _retire(name: str) -> None:
    if sandbox := _sandboxes.pop(name, None):
        sandbox.close()
