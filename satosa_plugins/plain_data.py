"""The base of the values that each login makes and drops. They are built in C, and read-only."""

from typing import Any

from msgspec import Struct, field, structs

__all__ = ["PlainData", "as_dict", "as_nested_tuple", "as_tuple", "changed", "field"]

# `changed` is their `dataclasses.replace`.
as_dict, as_tuple, changed = structs.asdict, structs.astuple, structs.replace


class PlainData(Struct, frozen=True):
    def __repr__(self) -> str:
        """Without its fields, most of which must never reach a log."""
        return f"<{type(self).__name__}>"


def as_nested_tuple(value: PlainData) -> tuple[Any, ...]:
    """A field that is plain data itself becomes a tuple too."""
    fields = as_tuple(value)
    return (*[as_nested_tuple(each) if isinstance(each, PlainData) else each for each in fields],)
