"""The compiled engine against the NumPy one, on the same draws."""

import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from helpers import ALL_SOLVERS, ROOT, error, planted, read
from hypothesis import given
from hypothesis import strategies as st

import mmvbench
from mmvbench.algorithms.batches import Batches
from mmvbench.algorithms.compiled import kernels
from mmvbench.algorithms.options import StochasticOptions
from mmvbench.numerics.linalg import largest
from mmvbench.solvers import compiled

pytestmark = pytest.mark.filterwarnings("ignore:k = .* is")

PAPER = [name for name in ALL_SOLVERS if "Sto" in name]
BATCHED = [name for name in PAPER if name.startswith("B")]
LARGEST = numba.njit(kernels._largest.py_func)  # which Python cannot call as it is


def assert_same(A, Y, k, name, within=1e-9, compiled=None, **options):
    plain = mmvbench.solve(A, Y, k, name, **options)
    fast = mmvbench.solve(A, Y, k, name, **options, **compiled or {"engine": "compiled"})
    assert (fast.iterations, fast.status) == (plain.iterations, plain.status)
    assert np.linalg.norm(fast.X - plain.X) <= within * np.linalg.norm(plain.X)
    return plain


@pytest.mark.parametrize("name", PAPER)
def test_step_by_step(name, is_complex):
    A, Y, _ = planted(30, 50, 7, 3, is_complex=is_complex, noise=0.05)
    uneven = {"batch_size": 8, "probabilities": [0.1, 0.2, 0.3, 0.4]} if name in BATCHED else {}
    for t in [*range(1, 8), 150]:
        assert_same(A * np.linspace(1, 3, 50), Y, 3, name, max_iter=t, tol=0, seed=5, **uneven)


@pytest.mark.parametrize("stop", ["change", "confirmed", "residual", "objective"])
@pytest.mark.parametrize("name", BATCHED)
def test_the_stopping_rules(name, stop, is_complex):
    A, Y, _ = planted(48, 50, 5, 3, is_complex=is_complex)
    Y[:, 2] = 0
    options = {"batch_size": 16, "stop": stop, "max_iter": 400, "seed": 3}
    assert assert_same(A, Y, 3, name, **options).iterations < 400
    if name.startswith("BC"):
        assert_same(A, Y, 3, name, compiled={"parallel": True}, **options)


@pytest.mark.parametrize("name", ["BMStoGradMP", "BCStoGradMP"])
@pytest.mark.parametrize("k", [9, 12, 20, 50])
def test_merged_supports_near_and_beyond_m(name, k, is_complex):
    A, Y, _ = planted(30, 50, 3, k, is_complex=is_complex, noise=0.05)
    assert_same(A, Y, k, name, within=1e-7, batch_size=10, max_iter=6)


@pytest.mark.parametrize("name", BATCHED)
def test_steps_that_go_back_to_numpy(name):
    A, Y, _ = planted(30, 12, 3, 5, noise=0.05)
    A[:, 0], A[:, 2] = 0, A[:, 1] + 1e-7 * A[:, 3]
    assert_same(A, Y, 5, name, within=1e-5, batch_size=10, max_iter=5)


@pytest.mark.parametrize("flaw", ["twin rows", "nearly twin rows", "a needed column"])
def test_where_the_null_space_would_lose_digits(flaw):
    A, Y, _ = planted(30, 50, 3, 20, noise=0.05)
    if flaw == "a needed column":  # no other reaches the first row, so A without it loses a rank
        A[0], A[0, 7] = 0, 1e-2
    elif flaw == "twin rows":
        A[0] = A[1]
    else:
        A[0] = A[1] + 1e-4 * A[0]
    assert_same(A, Y, 20, "BCStoGradMP", within=1e-6, batch_size=10, max_iter=6)


def test_more_columns_than_one_call_takes():
    A, Y, _ = planted(30, 50, 150, 3)
    for compiled_options in ({"engine": "compiled"}, {"parallel": True}):
        assert_same(A, Y, 3, "BCStoGradMP", compiled=compiled_options, stop="change")


@given(st.lists(st.integers(0, 9), min_size=1, max_size=12).filter(any), st.floats(0, 1 - 1e-16))
def test_a_draw_picks_the_batch_that_numpy_picks(weights, draw):
    options = StochasticOptions(batch_size=1, probabilities=[w / sum(weights) for w in weights])
    batches = Batches(len(weights), 1, options)
    assert kernels._batch_at.py_func(batches.cumulative, draw) == batches.at(draw)


@pytest.mark.parametrize("gamma", [30, 1e3, 1e300])
@pytest.mark.parametrize("name", ["BMStoIHT", "BCStoIHT"])
def test_a_blow_up_ends_at_the_same_step(name, gamma):
    A, Y, _ = planted(L=3)
    ends = [
        mmvbench.solve(A, Y, 10, name, gamma=gamma, gradient="sum", engine=engine)
        for engine in ("numpy", "compiled")
    ]
    assert {(end.status, end.iterations) for end in ends} == {("diverged", ends[0].iterations)}


def test_any_storage_uses_the_same_compiled_code():
    A, Y, _ = planted(30, 50, 3, 3, noise=0.05)
    frozen = A.copy()
    frozen.flags.writeable = False
    for matrix, data in ((frozen, Y), (np.asfortranarray(A), np.asfortranarray(Y)), (A, 1j * Y)):
        assert_same(matrix, data, 3, "BCStoIHT", max_iter=20)
    assert len(kernels.advance.signatures) <= 2


@given(st.lists(st.integers(0, 5), min_size=1, max_size=30), st.integers(1, 30))
def test_selection_breaks_ties_as_numpy_does(scores, count):
    scores, chosen = np.array(scores, float), np.empty(min(count, len(scores)), np.intp)
    LARGEST(scores, 0.0, np.empty(31, np.intp), np.empty(30), chosen)
    assert chosen.tolist() == largest(scores, count).tolist()


@pytest.mark.parametrize("more", ["", ", dictionary: dct, noise_law: slow, baseline: 200"])
def test_traces_agree(run_spec, more):
    run_spec(
        f"trials: 2\nproblem: {{m: 30, n: 50, L: 4, k: 3, noise: 0.01{more}}}\nfigures: []\n"
        "sweep: {engine: [numpy, compiled]}\n"
        "solvers: [{name: BCStoIHT, max_iter: 60}, {name: BMStoIHT, max_iter: 200}, BCStoGradMP]"
    )
    plain, fast = (curves for _, curves in read("out/curves.csv").groupby("engine"))
    assert plain.iteration.tolist() == fast.iteration.tolist()
    assert error(fast["mean"].to_numpy(), plain["mean"].to_numpy()) < 1e-10
    assert all(curve.is_monotonic_increasing for _, curve in fast.groupby("solver").mean_seconds)


def test_what_it_cannot_take_is_refused():
    with pytest.raises(ValueError, match=r"compiled engine needs .* one matrix .* NumPy engine"):
        mmvbench.solve(np.ones((2, 5, 8)), np.ones((5, 2)), 1, "BMStoIHT", engine="compiled")


def test_numba_is_imported_only_on_use():
    code = "import sys, mmvbench; mmvbench.solve([[1]], [1], 1, 'BCStoIHT')\n"
    code += "print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_kernels_load_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, since the superuser may write anywhere."""
    shutil.copytree(ROOT / "mmvbench", tmp_path / "mmvbench", ignore=lambda *_: ["__pycache__"])
    blocked = tmp_path / "mmvbench" / "algorithms" / "compiled" / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    code = "from mmvbench.algorithms.compiled.kernels import _entry, _energy, advance, np\n"
    code += "print(_entry(_energy.py_func)(np.ones(3)), advance.stats.cache_path)"
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | folders
    )
    assert output.split() == [b"3.0", b"None"]


def test_a_cache_that_was_cut_short_is_made_again(tmp_path, monkeypatch):
    """On a small kernel, since the real ones are slow to compile."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "_call_once", lambda dtype: compiled.kernels.advance(2))
    for _ in range(2):
        fresh = SimpleNamespace(advance=numba.njit(cache=True)(doubled))
        monkeypatch.setattr(compiled, "kernels", fresh)
        compiled.load_kernels.__wrapped__(np.dtype(float))
        (index,) = tmp_path.rglob("*.nbi")
        assert index.read_bytes()
        index.write_bytes(b"")


def doubled(x):
    return 2 * x
