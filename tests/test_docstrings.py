"""The manual leaves the details of the API to `help`, so no argument or field may be missing."""

import inspect
import re
from enum import Enum

import numpy as np
import pandas as pd
import pytest

import mmvbench
from mmvbench import JointSparseRegressor, MultinomialLogistic, theory

PUBLIC = [getattr(module, name) for module in (mmvbench, theory) for name in module.__all__]
PUBLIC.append(JointSparseRegressor)
CLASSES = list(filter(inspect.isclass, PUBLIC))


def public(names):
    return {name for name in names if not name.startswith("_") and name != "self"}


def own_methods(cls):
    """With the getters of its properties, and without what a base class has added."""
    members = (getattr(vars(cls)[name], "fget", vars(cls)[name]) for name in public(vars(cls)))
    return sorted(filter(inspect.isfunction, members), key=lambda method: method.__name__)


def listed(owner, section):
    """The names of the entries under a heading such as `Args:`."""
    body = re.search(rf"^{section}:\n((?: {{4}}.*\n?)+)", inspect.getdoc(owner), re.MULTILINE)
    return set(re.findall(r"^ {4}\**(\w+): ", body[1] if body else "", re.MULTILINE))


def fields(cls):
    if issubclass(cls, Enum):
        return cls.__members__
    if cls is JointSparseRegressor:
        fitted = cls().fit(pd.DataFrame(np.eye(4, 3), columns=list("abc")), np.eye(4)[0])
        return vars(fitted).keys() - fitted.get_params().keys()
    if cls is MultinomialLogistic:
        return vars(cls(np.eye(2), [0, 1]))
    return inspect.get_annotations(cls)


FUNCTIONS = list(filter(inspect.isfunction, PUBLIC))
FUNCTIONS += [method for cls in CLASSES for method in own_methods(cls)]


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_every_parameter_is_described(function):
    assert function.__doc__
    assert listed(function, "Args") == public(inspect.signature(function).parameters)


@pytest.mark.parametrize("cls", [JointSparseRegressor, MultinomialLogistic])
def test_every_parameter_of_a_constructor_is_described(cls):
    assert listed(cls, "Args") == public(inspect.signature(cls).parameters)


@pytest.mark.parametrize("cls", CLASSES)
def test_every_field_is_described(cls):
    assert listed(cls, "Attributes") == public(fields(cls))
