"""The base of every validated mapping: solver options, problems, and the parts of a spec."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from mmvbench.errors import InputError, unknown

Place = tuple[str | int, ...]
Count = Annotated[int, Field(ge=1, le=10**12)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, lt=1)]
Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
"""Takes a single value for a list of one."""


class SchemaError(InputError):
    """Bad input at a known place in a nested mapping."""

    def __init__(self, reason: str, place: Place = ()) -> None:
        super().__init__(f"{dotted(place)}: {reason}" if place else reason)
        self.reason = reason
        self.place = place


def dotted(place: Place) -> str:
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in place).lstrip(".")


def spelled(name: Any, choices: Collection[str]) -> Any:
    """The choice that `name` matches whatever its letter case, or else `name` itself."""
    if not isinstance(name, str) or name in choices:
        return name
    return next((c for c in choices if c.casefold() == name.casefold()), name)


def lookup(data: Mapping[str, Any], key: str, default: Any) -> Any:
    """The value of a key in any letter case, from a mapping that has not been validated yet."""
    return data.get(spelled(key, data), default)


def respelled(data: Mapping[Any, Any], keys: Collection[str]) -> dict[str, Any]:
    """The mapping with its keys spelled as in `keys`, where they are among them."""
    result = {}
    for given, value in data.items():
        if (key := spelled(str(given), keys)) in result:
            raise SchemaError("is given twice; remove one", (str(given),))
        result[key] = value
    return result


class Schema(BaseModel):
    """A frozen model that ignores letter case and refuses unknown keys with a suggestion."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, arbitrary_types_allowed=True
    )

    @classmethod
    def parse(cls, data: object) -> Self:
        """Validate `data`, and raise its first fault as a SchemaError."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise _first_fault(error) from None

    @classmethod
    def takes_any_key(cls) -> bool:
        return cls.model_config.get("extra") == "allow"

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = _fields(cls)
        data = respelled(data, fields)
        for key, value in data.items():
            if key not in fields and not cls.takes_any_key():
                spaced = "; put a space after the colon" if ":" in key else ""
                raise SchemaError(unknown("key", key, fields) + spaced, (key,))
            is_number, words = fields.get(key, (False, []))
            if is_number and isinstance(value, bool):
                raise SchemaError(f"should be a number, not {value}", (key,))
            data[key] = spelled(value, words)
        return data


@cache
def _fields(schema: type[BaseModel]) -> dict[str, tuple[bool, list[str]]]:
    """For each field, whether it takes numbers, and the words that it takes."""
    allowed = {key: _alternatives(field.annotation) for key, field in schema.model_fields.items()}
    return {
        key: (bool(kinds & {int, float}), [kind for kind in kinds if isinstance(kind, str)])
        for key, kinds in allowed.items()
    }


def _alternatives(annotation: Any) -> set[Any]:
    """The plain types and the literal values that an annotation is made of."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        return set(parts)
    if get_origin(annotation) is Annotated:
        return _alternatives(parts[0])
    if not parts:
        return {annotation}
    return set().union(*map(_alternatives, parts))


def _first_fault(error: ValidationError) -> SchemaError:
    fault, *others = error.errors()
    place = fault["loc"]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, SchemaError):
        return SchemaError(cause.reason, place + cause.place)
    if cause is not None:
        return SchemaError(str(cause), place)
    if fault["type"] == "missing":
        return SchemaError("is required; add it", place)
    if fault["type"] == "too_short" and not fault["input"]:
        return SchemaError("is empty; give at least 1 item", place)
    if fault["type"] in ("model_type", "dict_type"):
        return SchemaError(f"should be a mapping of keys to values, not {fault['input']!r}", place)
    # A union reports one fault for each member, with the member's name ending the place.
    members = [f for f in others if f["loc"][:-1] == place[:-1] and f["input"] is fault["input"]]
    if members and not str(members[0]["loc"][-1]).isidentifier():
        place = place[:-1]
    else:
        members = []
    expected = " or ".join(
        f["msg"].removeprefix("Input ").split(", unable")[0] for f in [fault, *members]
    )
    return SchemaError(f"{expected}, not {fault['input']!r:.60}", place)
