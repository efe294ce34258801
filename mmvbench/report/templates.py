"""Fills the templates that lie in this package. Users' text is always escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Environment:
    loader = PackageLoader("mmvbench.report", "")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
