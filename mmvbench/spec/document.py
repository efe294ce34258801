"""A YAML file as plain data, within limits, and the line on which each value stands."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from mmvbench.errors import InputError
from mmvbench.files.text.encoding import UNDECODABLE, read_text, require_file
from mmvbench.schema import Place

MAX_BYTES = 500_000
MAX_DEPTH = 20
MAX_VALUES = 50_000

_NAMES = ("name", "label")
_TEXT_KEYS = (
    *_NAMES,
    "title",
    "xlabel",
    "ylabel",
    "about",
    "says",
    "source",
    "solver",
    "versus",
    "topic",
    "because",
    "remark",
    "hindsight",
    "not_under",
)
_OF_ANY_NAME = ("sweep", "where", "between", "options", "reported")
"""The keys under these are options or labels, which may have any name."""
_KEYED_BY_LABELS = ("solvers", "reported")


class _Loader(yaml.SafeLoader):
    """Scalars as in YAML 1.2. In PyYAML's 1.1, 1e-6 is text, 010 is 8 and `no` is false."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 (PyYAML's own class attribute)


for _tag, _pattern in {
    "null": r"~|null|",
    "bool": r"true|false",
    "int": r"[-+]?\d[\d_]{0,40}",
    "float": r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|[-+]?\.inf|\.nan",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$", re.IGNORECASE), None
    )
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value.replace("_", "")))


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    data: Any
    root: yaml.Node | None

    def locate(self, place: Place) -> tuple[int, int]:
        """How many steps of `place` the file has, and the line of the last of them."""
        node, line = self.root, 1
        for found, step in enumerate(place):
            children: dict[Any, tuple[yaml.Node, yaml.Node]] = {}
            if isinstance(node, yaml.MappingNode):
                children = {str(key.value).casefold(): (key, value) for key, value in node.value}
            elif isinstance(node, yaml.SequenceNode):
                children = {str(i): (item, item) for i, item in enumerate(node.value)}
            if str(step).casefold() not in children:
                return found, line
            key, node = children[str(step).casefold()]
            line = key.start_mark.line + 1
        return len(place), line


def read_document(path: Path) -> Document:
    require_file(path)
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES:,} bytes, the limit for a spec")
    return _parsed(read_text(path), path, _TEXT_KEYS)


def parse_entry(text: str, source: Path) -> dict[str, Any]:
    """A mapping as under `solvers:`, from outside a spec."""
    entry = _parsed(text, source, _NAMES).data
    if not isinstance(entry, dict):
        raise InputError(f"{source} takes one mapping, such as {{name: M-SBL, max_iter: 50}}")
    return entry


def _parsed(text: str, path: Path, text_keys: tuple[str, ...]) -> Document:
    text = "\n".join(line.rstrip(" \t") for line in text.replace("\xa0", " ").split("\n"))
    try:
        _check_limits(path, text)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return Document(path, text, None, None)
        _check_nodes(path, root)
        _keep_as_typed(root, text_keys)
        return Document(path, text, loader.construct_document(root), root)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        fix = "; use spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"{path}:{line}: not valid YAML: {error.problem}{fix}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:  # from explicit tags
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None


def _check_limits(path: Path, text: str) -> None:
    """Measure the document as it would be with its aliases expanded, without building it."""
    anchors: dict[str | None, tuple[int, int]] = {}  # the values in each, and its height
    open_collections: list[tuple[str | None, int]] = []  # the anchor, and the count at its start
    heights = [0]
    count = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, count))
            heights.append(0)
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = open_collections.pop()
            height = heights.pop() + 1
            anchors[anchor] = (count - start, height)
            heights[-1] = max(heights[-1], height)
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_collections):
                raise InputError(f"{path}: the alias *{event.anchor} contains itself")
            size, height = anchors.get(event.anchor, (1, 0))
            count += size
            heights[-1] = max(heights[-1], height)
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
        if len(open_collections) + heights[-1] > MAX_DEPTH:
            raise InputError(f"{path} is nested more than {MAX_DEPTH} deep, the limit for a spec")
        if count > MAX_VALUES:
            raise InputError(
                f"{path} holds more than {MAX_VALUES:,} values once its aliases are expanded, "
                "the limit for a spec"
            )


def _check_nodes(path: Path, node: yaml.Node) -> None:
    """Refuse what PyYAML would silently get wrong."""
    if isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            name = str(key.value)
            if name in seen:
                raise InputError(f"{path}:{key.start_mark.line + 1}: {name!r} is given twice")
            seen.add(name)
            _check_nodes(path, value)
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check_nodes(path, item)
    elif UNDECODABLE in node.value:
        line = node.start_mark.line + 1
        raise InputError(f"{path}:{line}: the text's encoding is unknown; save the file as UTF-8")


def _keep_as_typed(node: yaml.Node, keys: tuple[str, ...]) -> None:
    """A label such as 1.10 or 007 is text, although it looks like a number."""

    def as_text(value: yaml.Node) -> yaml.Node:  # a new node, since an alias may share the old
        marks = value.start_mark, value.end_mark
        if isinstance(value, yaml.SequenceNode):
            return yaml.SequenceNode(value.tag, [as_text(item) for item in value.value], *marks)
        if value.tag.endswith((":int", ":float", ":bool")):
            return yaml.ScalarNode("tag:yaml.org,2002:str", value.value, *marks)
        return value

    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _keep_as_typed(item, keys)
    elif isinstance(node, yaml.MappingNode):
        for i, (key, value) in enumerate(node.value):
            name = str(key.value).casefold()
            if name in _KEYED_BY_LABELS and isinstance(value, yaml.MappingNode):
                value.value = [(as_text(label), item) for label, item in value.value]
            if name in keys:
                node.value[i] = key, as_text(value)
            elif name not in _OF_ANY_NAME:
                _keep_as_typed(value, _NAMES if name == "solvers" else keys)
