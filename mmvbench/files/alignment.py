"""Puts the rows of a table in the order of A's, where both files label them."""

from mmvbench.errors import InputError
from mmvbench.files.cells import counts_from, parse_number
from mmvbench.files.delimited import Table


def aligned(table: Table, name: str, of_a: list[str] | None, is_covariance: bool = False) -> Table:
    if table.labels is None or of_a is None or len(table.labels) != len(of_a):
        return table  # other lengths are refused with the shapes
    wanted, found = list(map(_key, of_a)), list(map(_key, table.labels))
    if wanted == found:
        return table
    places = {key: i for i, key in enumerate(found)}
    if len(places) == len(found) and set(wanted) == set(places):
        order = [places[key] for key in wanted]
        array = table.array[order]
        array = array[:, order] if is_covariance and array.shape[1] == len(order) else array
        note = f"{name}: put its rows in the order of A's labels"
        return Table(array, [*table.notes, note], of_a, table.titles)
    if any(counts_from(start, labels) for labels in (of_a, table.labels) for start in (0, 1)):
        return table  # row numbers name nothing
    lacking = [label for label in of_a if _key(label) not in places]
    fault = f"{name} has no row {lacking[0]!r:.40}" if lacking else "some repeat, in another order"
    raise InputError(
        f"the row labels of A and {name} differ: {fault}. Label the same rows in both or, to "
        "take them in the order given, add any-labels to the hints after either file's name"
    )


def _key(label: str) -> str:
    """400 is 400.0, and Fz is FZ."""
    number = parse_number(label)
    if number is None:
        return label.casefold()
    return f"{number.real:.0f}" if number.real % 1 == 0 else f"{number:.7g}"
