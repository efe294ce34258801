"""A stored trial is reused only if all that produced it is unchanged."""

import os
import shutil
import sqlite3
import subprocess
import sys
import sysconfig
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
from plugged import ONCE, RUN, mine, plugin

LOADERS = {
    "a folder without __init__": ("from lib import helper", "helper.GAIN"),
    "late and by name": ("", "__import__('lib.' + 'helper').helper.GAIN"),
    "from another path": (
        "sys.path.insert(0, os.path.abspath('lib'))\nimport helper",
        "helper.GAIN",
    ),
    "run as a script": ("", "runpy.run_path('lib/helper.py')['GAIN']"),
    "read as data": ("", "float(open('lib/helper.py').read().split()[-1])"),
}


@pytest.mark.parametrize(("top", "gain"), LOADERS.values(), ids=LOADERS)
def test_an_edited_helper_is_noticed_however_it_was_loaded(cli, top, gain, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    plugin(f"Y = {gain} * Y", top, ONCE)
    Path("lib").mkdir()
    for value, due in (("1.0", 4), ("0.5", 2), ("0.5", 0)):
        Path("lib/helper.py").write_text(f"GAIN = {value}\n")
        Path("lib/unused.py").write_text(f"not Python {due}")
        assert f"{due} solver runs to do" in cli(f"{RUN} --jobs 1 --trials 2")
        assert mine().rel_error.tolist() == pytest.approx([1 - float(value)] * 2, abs=1e-9)


def test_a_copied_project_is_checked_against_its_own_files(cli, monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    plugin("Y = helper.GAIN * Y", "import helper")
    Path("helper.py").write_text("GAIN = 1")
    cli(f"{RUN} --jobs 0")
    monkeypatch.chdir(shutil.copytree(".", "../second"))
    assert "0 solver runs to do" in cli(f"{RUN} --jobs 0")
    Path("helper.py").write_text("GAIN = 2")
    assert "6 solver runs to do" in cli(f"{RUN} --jobs 0")


@pytest.mark.usefixtures("short_grace")
def test_a_timeout_is_tried_again_once_its_helper_is_mended(cli):
    plugin("import helper; time.sleep(helper.WAIT)", spec=ONCE + "timeout: 0.2")
    for wait, status in ((60, "timeout"), (0, "converged")):
        Path("helper.py").write_text(f"WAIT = {wait}")
        cli(RUN)
        assert set(mine().status) == {status}


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compiled_module(cli):
    plugin("Y = fast.GAIN * Y", "import fast")
    for gain, due in ((1, 12), (2, 6)):
        Path("fast.c").write_text(
            '#include <Python.h>\nstatic PyModuleDef d = {PyModuleDef_HEAD_INIT, "fast"};\n'
            "PyMODINIT_FUNC PyInit_fast(void) { PyObject *m = PyModule_Create(&d);\n"
            f'PyModule_AddIntConstant(m, "GAIN", {gain}); return m; }}'
        )
        Path("fast.so").unlink(missing_ok=True)
        include = sysconfig.get_paths()["include"]
        if subprocess.run(
            ["cc", "-shared", "-fPIC", "-I", include, "fast.c", "-o", "fast.so"]
        ).returncode:
            pytest.skip("cannot build an extension module here")
        assert f"{due} solver runs to do" in cli(f"{RUN} --jobs 1")
        assert mine().rel_error.max() == pytest.approx(gain - 1, abs=1e-9)


def save_hdf5(gain):
    with h5py.File("w.h5", "w") as file:
        file["w"] = gain


def save_sqlite(gain):
    with closing(sqlite3.connect("w.db")) as db:
        db.execute(f"PRAGMA user_version = {int(10 * gain)}")


def save_text(gain, name="w.txt"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(str(gain))


def relink(gain):
    save_text(gain, f"{gain}.txt")
    Path("w.txt").unlink(missing_ok=True)
    Path("w.txt").symlink_to(f"{gain}.txt")


# What the plugin's gain is, how it is saved, and what the message names.
SEEN = {
    "outside its folder": ("np.loadtxt('../w.txt')", lambda g: save_text(g, "../w.txt"), "w.txt"),
    "opened for update": ("np.load('w.npy', 'r+')[0]", lambda g: np.save("w.npy", [g]), "w.npy"),
    "through a link": ("np.loadtxt('w.txt')", relink, "w.txt"),
    "a file that appears": (
        "0.5 if os.path.exists('flag') else 1",
        lambda g: g < 1 and Path("flag").touch(),
        "flag has come",
    ),
    "a link that it resolves": ("np.loadtxt(os.path.realpath('w.txt'))", relink, "w.txt"),
    "a file that NumPy looks for": (
        "attempt(lambda: np.loadtxt('w.txt'))",
        lambda g: g < 1 and save_text(g),
        "w.txt",
    ),
    "a module that appears": (
        "attempt(lambda: __import__('settings').GAIN)",
        lambda g: g < 1 and save_text(f"GAIN = {g}", "settings.py"),
        "settings",
    ),
    "a cache that it made": (
        "(os.path.exists('w.npy') or np.save('w', 1), np.load('w.npy'))[1]",
        lambda g: g < 1 and np.save("w", g),
        "w.npy",
    ),
    "a listing": ("1 / len(os.listdir('w'))", lambda g: save_text(g, f"w/{g}"), "other files"),
    "a variable": ("float(os.getenv('GAIN'))", lambda g: os.environ.update(GAIN=str(g)), "GAIN"),
}
UNSEEN = {
    "HDF5": ("__import__('h5py').File('w.h5')['w'][()]", save_hdf5, "h5py"),
    "HDF5 through pandas": (
        "__import__('pandas').Series(['h5py']).map(__import__)[0].File('w.h5')['w'][()]",
        save_hdf5,
        "h5py",
    ),
    "SQLite": (
        "__import__('sqlite3').connect('w.db').execute('PRAGMA user_version').fetchone()[0] / 10",
        save_sqlite,
        "SQLite",
    ),
    "a spawned pool": (
        "__import__('multiprocessing').get_context('spawn').Pool(1).apply(np.loadtxt, ['w.txt'])",
        save_text,
        "starts another process",
    ),
    "a child": ("float(os.popen('cat w.txt').read())", save_text, "starts another process"),
}


@pytest.fixture
def _in_a_subfolder(cli, monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")


@pytest.mark.usefixtures("_in_a_subfolder")
@pytest.mark.parametrize(("gain", "save", "named"), SEEN.values(), ids=SEEN)
def test_a_changed_input_is_noticed_and_named(cli, gain, save, named):
    attempt = "def attempt(f):\n try: return f()\n except (OSError, ImportError): return 1"
    plugin(f"Y = ({gain}) * Y", attempt)
    save(1.0)
    cli(f"{RUN} --jobs 0")
    assert "0 solver runs to do" in cli(f"{RUN} --jobs 0")
    save(0.5)
    output = cli(f"{RUN} --jobs 0 --assume-unchanged")
    os.environ.pop("GAIN", None)
    assert "6 stored runs of mine are not reused" in output
    assert named in output
    assert mine().rel_error.tolist() == pytest.approx([0.5] * 6)


@pytest.mark.skipif(os.name != "posix", reason="needs cat")
@pytest.mark.parametrize(("gain", "save", "named"), UNSEEN.values(), ids=UNSEEN)
def test_what_cannot_be_seen_is_run_again_unless_the_user_vouches(cli, gain, save, named):
    plugin(f"Y = {gain} * Y", spec=ONCE)
    save(1.0)
    cli(f"{RUN} --jobs 1")
    assert "0 solver runs to do" in cli(f"{RUN} --assume-unchanged")
    save(0.5)
    assert named in cli(f"{RUN} --jobs 1")
    assert mine().rel_error.tolist() == pytest.approx([0.5])


def test_a_library_that_was_loaded_before_the_plugin_counts_too(cli):
    plugin("pass", "import h5py")
    cli(f"{RUN} --jobs 0")
    assert "compiled code of h5py" in cli(f"{RUN} --jobs 0")


def test_an_upgraded_library(cli, monkeypatch):
    plugin("import sklearn.linear_model", spec=ONCE)
    cli(f"{RUN} --jobs 1")
    assert "0 solver runs to do" in cli(RUN)
    monkeypatch.setattr("importlib.metadata.version", lambda name: "99")
    assert "another version of" in cli(f"{RUN} --jobs 0")


SCRATCH = [
    "os.path.exists('s') and os.remove('s'); np.savetxt('s', rng.random(3)); np.loadtxt('s')",
    "np.save('s', rng.random(3)); np.load(os.path.abspath('s.npy'))",
    "f = tempfile.NamedTemporaryFile(dir='.'); open(f.name).read()",
    "d = tempfile.TemporaryDirectory(dir='.'); np.save(s := d.name + '/s.npy', Y); np.load(s)",
    "os.path.exists('log') or open('log', 'w'); print(rng.random(), file=open('log', 'a'))",
    "np.save('new', rng.random(3)); os.replace('new.npy', 'old.npy'); np.load('old.npy')",
]


@pytest.mark.parametrize("body", SCRATCH)
def test_a_scratch_file_does_not_block_reuse(cli, body):
    plugin(body, "import tempfile", ONCE)
    assert "warning" not in cli(f"{RUN} --jobs 1 --trials 2")
    assert "0 solver runs to do" in cli(f"{RUN} --trials 2")


@pytest.mark.parametrize("jobs", [0, 1])
def test_variables_that_it_sets_or_passes_on_do_not_block_reuse(cli, jobs, monkeypatch):
    body = "subprocess.run([sys.executable, '-V'], env={**os.environ}); os.getenv('DEVICE')"
    plugin(body, "import subprocess; os.environ.setdefault('DEVICE', 'cpu')")
    cli(f"{RUN} --jobs {jobs} --trials 1")
    monkeypatch.setenv("OLDPWD", "elsewhere")
    assert "0 solver runs to do" in cli(f"{RUN} --jobs {jobs} --trials 1 --assume-unchanged")


@pytest.mark.skipif(os.name != "posix", reason="needs a shell")
def test_what_a_child_leaves_in_a_temporary_folder_is_scratch(cli):
    body = "os.system(f'echo $$ > {d}/w.txt'); np.loadtxt(f'{d}/w.txt')"
    plugin(
        f"np.loadtxt('w.txt')\n    with tempfile.TemporaryDirectory() as d: {body}",
        "import tempfile",
    )
    for gain, due in ((1, 12), (1, 0), (2, 6)):
        save_text(gain)
        assert f"{due} solver runs to do" in cli(f"{RUN} --jobs 0 --assume-unchanged")


def test_a_copy_of_a_project_that_still_reads_the_original(cli, monkeypatch):
    save_text(1, "first/w.txt")
    monkeypatch.chdir("first")
    plugin(f"Y = np.loadtxt({str(Path('w.txt').absolute())!r}) * Y")
    cli(f"{RUN} --jobs 0")
    shutil.copytree(".", "../second")
    save_text(0.5)
    monkeypatch.chdir("../second")
    assert "w.txt has changed" in cli(f"{RUN} --jobs 0")


def test_an_input_that_the_plugin_overwrites_is_named(cli):
    plugin("np.savetxt('state', [np.loadtxt('state') + 1])")
    save_text(0, "state")
    assert "state has changed since a plugin read it" in " ".join(cli(f"{RUN} --jobs 0").split())


def test_the_same_name_in_another_working_folder(cli, monkeypatch):
    plugin("Y = np.loadtxt('w.txt') * Y")
    save_text(1), save_text(0.5, "other/w.txt")
    cli(f"{RUN} --jobs 0")
    monkeypatch.chdir("other")
    assert "working folder" in cli("run ../s.yaml --plugin ../p.py --out ../out --jobs 0")


def test_a_run_without_isolation_serves_only_another_such(cli):
    plugin("pass")
    cli(f"{RUN} --jobs 0")
    assert "12 stored runs of M-OMP, mine are not reused: they ran with --jobs 0" in cli(RUN)
    assert "0 solver runs to do" in cli(f"{RUN} --jobs 0")
