"""The first step of `mmvbench solve`: from the command line's files to the arrays of `solve`."""

from typing import Any, NamedTuple

import typer

from mmvbench.errors import InputError
from mmvbench.files.arrays import read_table
from mmvbench.files.groups import read_groups
from mmvbench.labels.alignment import aligned
from mmvbench.labels.table import Table
from mmvbench.model.data_options import NOTHING_STATED


class DataArguments(NamedTuple):
    """What the command line says about the data. The keys are the fields of `DataOptions`."""

    a_file: str
    y_file: str
    files: dict[str, str | None]
    """The flags that name a file, or None where one was left out. `groups` may be a size."""
    values: dict[str, Any]
    """The other flags. `solve` gets each that differs from its default."""

    @property
    def given_files(self) -> dict[str, str]:
        return {name: reference for name, reference in self.files.items() if reference}


class UserData(NamedTuple):
    """The user's arrays with their labels, all in the order of A's labels."""

    A: Table
    Y: Table
    keywords: dict[str, Any]
    """Those of `solve` that describe the data."""
    position_titles: list[str] | None
    """The header of the file of positions, if there is one."""


def read_data(arguments: DataArguments) -> UserData:
    """Read and align the files, and print what was skipped, assumed or reordered in them."""
    tables = _read_a_and_y(arguments)
    keywords: dict[str, Any] = {}

    files = arguments.given_files
    positions = files.pop("positions", None)
    groups = files.pop("groups", None)
    for name, reference in files.items():
        tables[name] = read_table(reference)
    if positions:
        tables["positions"] = read_table(positions, is_grid=True)
    if groups and _is_integer(groups):
        keywords["groups"] = int(groups)
    elif groups:
        tables["groups"] = read_groups(groups, tables["A"])

    tables = aligned(tables)
    for table in tables.values():
        for note in table.notes:
            typer.echo(note)

    A = tables.pop("A")
    Y = tables.pop("Y")
    for name, table in tables.items():
        keywords[name] = table.array
    for name, value in arguments.values.items():
        if value != getattr(NOTHING_STATED, name):
            keywords[name] = value
    position_titles = tables["positions"].titles if positions else None
    return UserData(A, Y, keywords, position_titles)


def _read_a_and_y(arguments: DataArguments) -> dict[str, Table]:
    a_file = arguments.a_file
    if a_file == arguments.y_file:
        read_table(a_file)  # If the file has several arrays, this refuses it and lists them.
        raise InputError(f"A and Y are both {a_file}; pick each with {a_file}:variable")
    return {
        "A": read_table(a_file, keep_sparse=True),
        "Y": read_table(arguments.y_file, allow_nan=arguments.values["allow_nan"]),
    }


def _is_integer(text: str) -> bool:
    return text.lstrip("-").isdecimal()
