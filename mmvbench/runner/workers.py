"""Where trials run: in local processes, or on a Dask cluster. Both yield them as they finish."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable
from concurrent.futures import BrokenExecutor, CancelledError
from copy import copy
from functools import partial
from itertools import islice

import psutil

from mmvbench.errors import InputError, RunError, import_extra
from mmvbench.problems.base import Assets
from mmvbench.runner.plugins import Plugin
from mmvbench.runner.trial import Finished, Trial, run_trial

Work = Iterable[tuple[Trial, Assets]]

_CONNECT_SECONDS = 10
_QUEUED_PER_THREAD = 4


_WORKER_DIED = (
    "a worker died in the middle of a trial, through a crash in a solver or for lack of memory. "
    "Finished trials are saved; the same command resumes. If it recurs, take the solver out"
)


def run_locally(work: Work, plugins: list[Plugin], jobs: int) -> Generator[Finished, None, None]:
    from joblib import Parallel, delayed

    if jobs == 1:
        yield from (run_trial(trial, assets, plugins) for trial, assets in work)
        return
    parallel = Parallel(
        jobs,
        return_as="generator_unordered",
        batch_size=1,  # so that each trial reaches the disk as it finishes
        initializer=_follow_parent,
        initargs=(os.getpid(),),
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # it laments cancelled tasks
            yield from parallel(
                delayed(run_trial)(trial, assets, plugins) for trial, assets in work
            )
    except BrokenExecutor:
        raise RunError(_WORKER_DIED) from None


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and exit if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == first_parent and psutil.pid_exists(parent):
            time.sleep(0.2)
        os._exit(1)

    # On Windows a launcher may stand between; elsewhere an orphan gets a new parent.
    first_parent = os.getppid() if os.name == "nt" else parent
    threading.Thread(target=watch, daemon=True).start()


def run_on_cluster(
    work: Work, plugins: list[Plugin], address: str
) -> Generator[Finished, None, None]:
    distributed = import_extra("distributed", "dask", "--scheduler")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs tracebacks of its own
    try:
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, NotImplementedError):
        raise InputError(f"no Dask scheduler answers at {address}; check the address") from None

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        sent = {}
        if not client.nthreads():
            warnings.warn(f"{address} has no workers yet; waiting for some", stacklevel=1)

        def submit(trial: Trial, assets: Assets) -> object:
            # As the result of a task, unlike scattered data, assets survive the loss of a worker.
            if assets.digest not in sent:
                sent[assets.digest] = client.submit(copy, assets, pure=False)
            task = partial(
                run_trial, trial, plugins=plugins
            )  # opaque, so Dask does not take it apart
            return client.submit(task, sent[assets.digest], pure=False)

        queue, running = iter(work), distributed.as_completed(loop=client.loop)
        try:
            while True:
                # Asked each time, since a batch system's workers come and go.
                room = _QUEUED_PER_THREAD * max(1, sum(client.nthreads().values()))
                for trial, assets in islice(queue, max(0, room - running.count())):
                    running.add(submit(trial, assets))
                if running.is_empty():
                    return
                yield next(running).result()
        except distributed.KilledWorker:
            raise RunError(_WORKER_DIED) from None
        except (CancelledError, OSError):
            raise RunError(f"lost the scheduler at {address}; the same command resumes") from None
