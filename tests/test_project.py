"""The layout, the public API, and the examples in the docs."""

import ast
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest
from helpers import ALL_SOLVERS, ROOT, read

import mmvbench
from mmvbench import theory
from mmvbench.spec.load import bundled_specs, load_spec

# Each may import only from those before it.
LAYERS = [
    "errors",
    "memory",
    "schema",
    "numerics",
    "labels",
    "model",
    "evidence",
    "algorithms",
    "solvers",
    "estimator",
    "theory",
    "files",
    "spec",
    "problems",
    "runner",
    "report",
    "cli",
]
SOURCES = sorted((ROOT / "mmvbench").rglob("*.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports():
    graph = {}
    for path in SOURCES:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        nodes = [n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom)]
        graph[module] = {f"{n.module}.{alias.name}" for n in nodes for alias in n.names}
    return {
        module: {name if name in graph else name.rpartition(".")[0] for name in names} & set(graph)
        for module, names in graph.items()
        if module not in ("mmvbench", "mmvbench.__main__")
    }


def test_imports_go_one_way():
    graph = imports()
    TopologicalSorter(graph).prepare()  # raises on a cycle
    for module, used in graph.items():
        layer = module.split(".")[1]
        layers = {name.split(".")[1] for name in used - {"mmvbench"}}
        assert all(LAYERS.index(other) <= LAYERS.index(layer) for other in layers), module
        if layer == "report":
            parts = "numerics|model|evidence|algorithms|solvers|runner|problems"
            solving = {name for name in used if re.match(rf"mmvbench\.({parts})", name)}
            assert solving <= {"mmvbench.solvers.result", "mmvbench.numerics.linalg"}, module


def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_bytes())))
    classes = [node for node in nodes if isinstance(node, ast.ClassDef)]
    uses = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in uses.items() if count > 1] == []


def test_every_module_that_a_text_names_exists():
    """A name may leave out its first folders, as in `auto/search.py`."""
    folders = ("mmvbench", "tests", "benchmarks", "examples", "tools", "docs")
    files = [
        f"/{p.relative_to(ROOT).as_posix()}" for f in folders for p in (ROOT / f).rglob("*.py")
    ]
    users_files = {"signal.py", "FILE.py"}
    for path in (*SOURCES, ROOT / "docs" / "architecture.md"):
        for name in set(re.findall(r"\w[\w/]*\.py\b", path.read_text("utf-8"))) - users_files:
            assert any(file.endswith(f"/{name}") for file in files), (path, name)


def test_help_imports_nothing_heavy():
    code = "import sys, mmvbench.cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_imports_of_the_released_example_still_work():
    for module, name in (
        ("model.linalg", "Array"),
        ("problems.clips", "read_clip"),
        ("problems.fast_operator", "scrambled_dct"),
        ("problems.flame", "synthetic_flame"),
    ):
        assert hasattr(import_module(f"mmvbench.{module}"), name)


def test_version_and_list(cli):
    assert cli("--version").strip() == f"mmvbench {mmvbench.__version__}"
    groups = cli("list").split("\n\n")
    headings = {name: g.split("\n")[0] for g in groups for name in re.findall(r"\n  (\S+)", g)}
    assert all("Your own" not in headings[name] for name in ALL_SOLVERS)
    assert "joint" in headings["BMStoIHT"]
    assert headings["M-OMP"] == headings["M-HTP"] != headings["M-SBL"]


def test_the_docs_describe_the_whole_public_api():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for module in (mmvbench, theory):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert re.search(rf"[`.]{name}\b", text), name


def test_the_docs_give_the_findings_of_the_reference():
    script = runpy.run_path(ROOT / "docs" / "update_verdicts.py")
    text = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")
    assert script["updated"](text) == text
    assert script["picture"]() == (ROOT / "docs" / "readings.svg").read_text(encoding="utf-8")
    for path in (ROOT / "results" / "reference").glob("*/verdicts.csv"):
        assert all(f"| {topic} |" in text for topic in read(path).topic)
        assert f"reference/{path.parent.name}/verdicts.md" in text


def test_the_papers_specs_word_each_reading_alike():
    """The report explains a reading once only if all specs give it in the same words."""
    studies = [study for path in bundled_specs().values() for study in load_spec(path, {}).studies]
    choices = {text for study in studies for claim in study.claims for text in claim.hindsight}
    assert len({text.partition(".")[0] for text in choices}) == len(choices) > 1
    readings = {(r.name, r.about, r.hindsight) for study in studies for r in study.readings}
    assert len({name for name, *_ in readings}) == len(readings) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_examples(page, cli):
    """Runs Python blocks and mmvbench commands. A block that starts `# name.ext` is a file."""
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    if page.name == "matlab.md" and not shutil.which("octave-cli"):
        pytest.skip("needs GNU Octave: apt-get install octave")
    namespace = {"__name__": "example"}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if named := re.match(r"# (\S+\.(?:py|yaml))\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, namespace)
        elif language == "sh":
            for command, *arguments in filter(
                None, (shlex.split(line, True) for line in block.splitlines())
            ):
                if command == "make":
                    assert re.search(
                        rf"^[\w ]*\b{arguments[0]}\b[\w ]*:",
                        (ROOT / "Makefile").read_text(),
                        re.MULTILINE,
                    )
                elif command.endswith("mmvbench"):
                    quick = ["--trials", 1, "--jobs", 0, "--no-libraries"]
                    cli("", *arguments, *quick * (arguments[0] == "run"))
