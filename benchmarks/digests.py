"""Checks that `solve` gives the same results, bit for bit, as it did at an earlier commit.

Usage: digests.py COMMIT [FOLDER_WITH_RECORDINGS]

Run it after a change that should alter no result. Both versions solve the same calls on this
machine, each on one thread. A digest covers every field of the `Result` but `seconds`, and the
text of any warning or refusal.
"""

import json
import pickle
import subprocess
import sys
import tempfile
import warnings
from dataclasses import fields
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from harness import one_thread
from release import checkout

import mmvbench

Call = dict[str, Any]
"""The arguments of `solve`."""


def digest(call: Call) -> str:
    outcome: list[object] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = mmvbench.solve(**call)
        except ValueError as error:
            outcome.append(str(error))
        else:
            for field in fields(result):
                if field.name != "seconds" and not field.name.startswith("_"):
                    outcome.append(_as_text(getattr(result, field.name)))
    outcome += [str(warning.message) for warning in caught]
    return sha256(repr(outcome).encode()).hexdigest()


def _as_text(value: object) -> str:
    """A form that loses no bit, as NumPy's own text for an array would."""
    if isinstance(value, list):
        return repr([_as_text(item) for item in value])
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {sha256(value.tobytes()).hexdigest()}"
    return repr(value)


def digests(calls: dict[str, Call]) -> dict[str, str]:
    with one_thread():
        return {name: digest(call) for name, call in calls.items()}


def compare(commit: str, recordings: Path | None) -> int:
    """Print the calls whose results differ, and return their number."""
    from digest_calls import all_calls  # which the earlier commit may be unable to import

    pickled = pickle.dumps(all_calls(recordings))
    command = [sys.executable, str(Path(__file__).resolve()), "--given"]
    with checkout(commit) as (folder, environment), tempfile.TemporaryFile() as given:
        given.write(pickled)
        given.seek(0)
        past = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=given, stdout=subprocess.PIPE
        )
        # Unpickled here too, since the layout of an array in memory can change the rounding.
        now = digests(pickle.loads(pickled))
        printed = past.communicate()[0]
    if past.returncode:
        sys.exit(f"{commit} could not run these calls")
    before = json.loads(printed)
    changed = [name for name in now if now[name] != before[name]]
    for name in changed:
        print(f"  differs: {name}")
    print(f"{len(now) - len(changed)} of {len(now)} results are those of {commit}, bit for bit")
    return len(changed)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--given"]:
            print(json.dumps(digests(pickle.load(sys.stdin.buffer))))
        case [commit]:
            sys.exit(1 if compare(commit, None) else 0)
        case [commit, folder]:
            sys.exit(1 if compare(commit, Path(folder)) else 0)
        case _:
            sys.exit(__doc__)
