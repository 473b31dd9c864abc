"""A dataclass for the values that each login makes and drops."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

_T = TypeVar("_T")


@dataclass_transform(field_specifiers=(field,), frozen_default=True)
def plain_data(cls: type[_T]) -> type[_T]:
    """mypy keeps it read-only. `frozen` would do so at run time, at a cost for each field."""
    return dataclass(unsafe_hash=True)(cls)
