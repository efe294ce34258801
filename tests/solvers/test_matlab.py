"""Solvers in MATLAB, run in GNU Octave."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import assert_same_tables, is_gone, normal, read, wait_for
from scipy.io import loadmat

import mmvbench
from mmvbench.errors import InputError
from mmvbench.runner.plugins import activate, read_plugin
from mmvbench.solvers.matlab import octave
from mmvbench.solvers.matlab.source import read_function

needs_octave = pytest.mark.skipif(
    not shutil.which("octave-cli"), reason="needs GNU Octave: apt-get install octave"
)

SPEC = "trials: 3\nproblem: {m: 12, n: 8, L: 3, k: 2}\nsolvers: [M-OMP, mine]\nfigures: []\n"
RUN = "run s.yaml --plugin code/mine.m --out out --jobs 1"


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def solver(body="", spec=SPEC, inputs="A, Y, k, options", folder="code"):
    """The body starts on line 3."""
    write("s.yaml", spec)
    write(f"{folder}/mine.m", f"function X = mine({inputs})\n  X = A \\ Y;\n  {body}\nend\n")


def mine():
    return read("out/trials.csv").query("solver == 'mine'")


@needs_octave
def test_it_gets_the_problem_in_its_own_units_and_its_x_comes_back(cli, is_complex):
    solver("save('-v6', 'seen.mat', 'A', 'Y', 'k');")
    activate([read_plugin(Path("code/mine.m"))])
    rng = np.random.default_rng(0)
    A = normal(rng, (9, 4), is_complex) * [1e3, 1, 1e-2, 7]
    Y = 1e5 * normal(rng, (9, 2), is_complex)
    result, seen = mmvbench.solve(A, Y, 3, "mine"), loadmat("code/seen.mat")
    assert np.array_equal(seen["A"], A)
    assert np.array_equal(seen["Y"], Y)
    assert (seen["k"].item(), seen["k"].dtype) == (3, float)
    assert pytest.approx(np.linalg.lstsq(A, Y)[0]) == result.X


@needs_octave
def test_the_two_starters_agree(cli):
    for folder, flag, plugin in (("p", "", "py"), ("m", "--matlab", "m")):
        assert f"my_solver.{plugin}" in cli(f"init {folder} {flag}")
        run = f"run {folder}/my_experiment.yaml --plugin {folder}/my_solver.{plugin} --trials 1"
        output = cli(f"{run} --out {folder}/out --jobs 0")
        assert ("slower than MATLAB" in " ".join(output.split())) == bool(flag)
    ours, theirs = (read(f"{folder}/out/trials.csv")["rel_error"].to_numpy() for folder in "pm")
    assert ours == pytest.approx(theirs, abs=1e-9)
    cli("report m/out")
    assert "Octave is slower than MATLAB" in Path("m/out/report.html").read_text(encoding="utf-8")
    assert "octave" in json.loads(Path("m/out/manifest.json").read_bytes())["versions"]


@needs_octave
def test_a_worker_keeps_one_octave_and_leaves_nothing_of_it(cli):
    solver("fprintf('pid %d\\nfile %s\\n', getpid(), getenv('MMVBENCH_EXCHANGE'));")
    cli(RUN)
    assert not Path(re.search("file (.*)", Path("out/solvers.log").read_text())[1]).parent.exists()
    (pid,) = {line for line in Path("out/solvers.log").read_text().split("\n") if "pid " in line}
    wait_for(lambda: not psutil.pid_exists(int(pid[4:])) or is_gone(psutil.Process(int(pid[4:]))))


@needs_octave
def test_the_time_is_the_one_that_octave_took(cli):
    solver()
    write("code/toc.m", "function seconds = toc(start)\n  seconds = 125;\nend\n")
    cli(RUN)
    assert mine()["seconds"].round().tolist() == [125] * 3


@needs_octave
@pytest.mark.parametrize("folder", ['it\'s "a" $(x); é%s [1]', "a:b"])
def test_paths_and_options_stay_text(cli, folder):
    text = "'); system('touch hacked'); % é"
    options = {"note": text, "n": 3, "on": True, "v": [1, 2.5], "c": ["a", 1], "s": {"a": ""}}
    entry = json.dumps({"name": "mine", "Tol": 0.5, "unset": None} | options)
    body = "helper(); options.Tol; save('-v7', 'seen.mat', 'options'); disp(options.note);"
    solver(body, SPEC.replace("mine]", f"{entry}]"), folder=folder)
    write(f"{folder}/deep/er/helper.m", "function helper()\nend\n")
    cli("run s.yaml --out out --jobs 1 --plugin", f"{folder}/mine.m")
    seen = loadmat(f"{folder}/seen.mat", simplify_cells=True)["options"]
    assert set(seen) == {"Tol", *options}
    assert [seen["n"], seen["on"], list(seen["v"]), list(seen["c"])] == [3, 1, [1, 2.5], ["a", 1]]
    assert text in Path("out/solvers.log").read_text(encoding="utf-8")
    assert not list(Path().rglob("hacked"))


@needs_octave
def test_options_are_swept_and_tuned_and_a_typo_is_pointed_out(cli):
    body = "if isfield(options, 'gain'), X = options.gain * X; end"
    solver(body, SPEC + "sweep: {gain: [1, 3]}")
    cli(RUN)
    assert mine().groupby("gain")["rel_error"].max().tolist() == pytest.approx([0, 2])
    solver(body)
    cli(RUN, "--add", "{name: mine, tune: {gain: [0.5, 1, 2]}}")
    assert set(mine()["tuned_to"]) == {"gain = 1"}
    assert "never mentions the option `gian`" in cli(RUN, "--add", "{name: mine, gian: 1}")
    assert "no name for a field" in cli(RUN, "--add", "{name: mine, a b: 1}", status=2)
    solver(inputs="A, Y")
    assert "a last input `options`" in cli(RUN, "--add", "{name: mine, gain: 1}", status=2)


@needs_octave
def test_what_would_silently_miss_the_solver_is_warned_of(cli):
    solver("options.decay = 1;", SPEC + "sweep: {decay: [1]}", "A, Y, lambda, options")
    output = cli(RUN)
    assert "the input `lambda` of mine.m gets k" in output
    assert "the sweep of `decay` changes the problem" in output
    np.savez("d.npz", A=np.eye(2), Y=np.eye(2))
    solve = "solve d.npz:A d.npz:Y -k 2 --plugin code/mine.m --out X.npy"
    assert "the plugin is not used" in cli(solve)
    assert "never mentions the option `decai`" in cli(f"{solve} --solver mine --set decai=1")


@needs_octave
def test_its_draws_follow_the_seed(cli):
    solver("X = X + rand() + randn() + randi(9) + randperm(99, 1) + randg(1);")
    cli(RUN)
    cli(RUN.replace("--out out --jobs 1", "--out other --jobs 2"))
    assert_same_tables("out", "other")
    assert mine()["rel_error"].nunique() == 3


@needs_octave
def test_nothing_that_it_prints_or_closes_breaks_the_exchange(cli):
    noise = "fwrite(stdout, uint8(mod(1:200000, 9) * 31)); fprintf(2, 'no end of line');"
    habits = "warning('w'); fclose('all'); close all; clc; tic; pause; cd('..'); clear all;"
    solver(f"{noise} {habits} X = sparse(8, 3);")
    cli(RUN)
    assert mine()["rel_error"].tolist() == [1, 1, 1]
    assert "no end of line" in Path("out/solvers.log").read_text(encoding="utf-8")


FAULTS = {
    "helper();": "no good (helper.m, line 2)",
    "X = chol(-1);": "positive definite (mine.m, line 3)",
    "X = toolbox_function(A);": "'toolbox_function' undefined",
    "X = X';": "returned shape (3, 8), but X is (8, 3)",
    "X = {X};": "returned a cell",
    "keyboard;": "nobody is there to debug; run the solver in Octave itself (mine.m, line 3)",
    "X = input('k? ');": "nobody is there to answer",
    "exit(3);": "its Octave process called exit (3)",
    "kill(getpid(), 9);": "its Octave process was ended by signal 9",
}


@needs_octave
def test_a_failure_is_its_own_and_says_where(cli):
    """A sound run follows each fault."""
    body = " ".join(f"if options.step == {2 * i}, {fault} end;" for i, fault in enumerate(FAULTS))
    solver(body, SPEC.replace("M-OMP, ", "") + f"sweep: {{step: {list(range(2 * len(FAULTS)))}}}")
    write("code/private/helper.m", "function helper()\n  error('no good');\nend\n")
    assert FAULTS["helper();"] in cli(RUN, "--trials", 1, status=1)
    failures = mine()["failure"]
    assert failures.notna().tolist() == [True, False] * len(FAULTS)
    for failure, message in zip(failures.dropna(), FAULTS.values(), strict=True):
        assert message in failure


@needs_octave
def test_a_timeout_ends_octave_too(cli, short_grace):
    body = "if k == 2, pid = getpid(); save('-ascii', '../pid', 'pid'); addpath('../lib'); f; end"
    solver(body, SPEC + "sweep: {k: [2, 3]}\ntimeout: 1.5")
    write("lib/f.m", "pause(100);")
    cli(RUN, "--trials", 1)
    assert mine()["status"].tolist()[0] == "timeout"
    assert mine()["rel_error"].tolist()[1] < 1e-9
    pid = int(float(Path("pid").read_text()))
    wait_for(lambda: not psutil.pid_exists(pid) or is_gone(psutil.Process(pid)))
    write("lib/f.m", "pause(0);")
    cli(RUN, "--trials", 1)
    assert (mine()["rel_error"] < 1e-9).all()


@needs_octave
def test_common_names_do_not_disturb_the_server(cli):
    write("code/solve.m", "function X = solve(A, Y)\n  X = A \\ Y;\nend\n")
    for name in ("path", "load", "save", "parse"):
        write(f"code/sub/{name}.m", f"function {name}()\nend\n")
    activate([read_plugin(Path("code/solve.m"))])
    assert pytest.approx([3, 4]) == mmvbench.solve(np.eye(2), [3, 4], solver="solve").X


@needs_octave
def test_an_edit_is_never_served_from_old_results(cli):
    factors = "feval(['o' 'ne']) * two() * load('three.txt')"
    solver(f"addpath('../lib', '.old'); X = X * {factors}; rmpath('../lib');")
    write("code/sub/one.m", "function y = one()\n  y = 1;\nend\n")
    write("lib/two.m", "function y = two()\n  y = 1;\nend\n")
    write("code/three.txt", "1\n")
    write("code/.old/four.m", "")
    write("code/pyvenv.cfg", "")
    cli(RUN)
    for edited in ("mine.m", "sub/one.m", "new.m", "../lib/two.m", "three.txt", ".old/four.m"):
        with Path("code", edited).open("a") as file:
            file.write("% edited\n")
        assert "3 solver runs to do, 3 reused" in cli(RUN), edited
    write("code/notes.txt", "This is no input.")
    assert "0 solver runs to do, 6 reused" in cli(RUN)


@needs_octave
def test_a_file_that_cannot_be_a_solver_is_refused_before_any_work(cli):
    solver("X = (1;")
    assert "parse error near line 3 of file" in " ".join(cli(RUN, status=2).split())
    write("MSBL.m", "function X = MSBL(A, Y)\nend\n")
    assert "called M-SBL; rename MSBL.m" in cli("list --plugin MSBL.m", status=2)
    assert not Path("out").exists()


def test_without_octave_the_error_says_how_to_install_it(cli, monkeypatch, request):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    for cached in (octave.executable, octave.version):
        cached.cache_clear()
        request.addfinalizer(cached.cache_clear)
    solver()
    assert "apt-get install octave" in cli(RUN, status=2)


@pytest.mark.parametrize(
    ("text", "inputs", "needs_k"),
    [
        ("function X = f(A, Y)", "A Y", False),
        ("% function X = g(A)\n\nfunction [X, info] = f(Phi, Y, K)", "A Y k", True),
        ("%{\nfunction g\n%}\nfunction X=f(A,... the matrix\n Y, k, opts)", "A Y k options", True),
        ("\ufefffunction X = f(A, Y, ~, p)\r\n", "A Y k options", False),
        ("function X = f(A, Y, options)", "A Y options", False),
        ("function X = f(A, Y, s, varargin)\nB = A'; % isempty(s)", "A Y k", True),
        ("function X = f(A, Y, s)\ndisp('5%'); if isempty(s), end", "A Y k", False),
    ],
)
def test_the_inputs_are_read_from_the_first_line(tmp_path, text, inputs, needs_k):
    write(tmp_path / "f.m", text)
    assert read_function(tmp_path / "f.m")[:2] == (tuple(inputs.split()), needs_k)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("f.m", "X = A \\ Y;"),
        ("f.m", "function f(A, Y)"),
        ("f.m", "function X = f(A)"),
        ("f.m", "function X = f(Phi, Y, lambda, p, tol)"),
        ("my-solver.m", "function X = f(A, Y)"),
    ],
)
def test_other_files_are_refused(tmp_path, name, text):
    write(tmp_path / name, text)
    with pytest.raises(InputError, match=r"must start with|cannot call"):
        read_function(tmp_path / name)


def test_options_are_found_in_its_helpers_and_not_in_other_files(tmp_path):
    main = "function X = f(A, Y, k, o)\n% mmvbench: real_only\ng(o); norm(A, 'fro'); o.a;"
    write(tmp_path / "f.m", main)
    write(tmp_path / "sub/g.m", "function g(p)\nif isfield(p, 'b'), end % p.c")
    write(tmp_path / "h.m", "function h(p)\np.d;")
    function = read_function(tmp_path / "f.m")
    assert (function.options, function.real_only) == (["a", "b"], True)
