"""Joining the records of consecutive steps, and cutting them."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Block = TypeVar("Block", bound="DataclassInstance")


def join(blocks: list[Block]) -> Block:
    """One record from several, whose arrays have time last. Other fields are the first one's."""
    if len(blocks) == 1:
        return blocks[0]
    names = blocks[0].__dataclass_fields__
    return replace(blocks[0], **{key: _joined([getattr(b, key) for b in blocks]) for key in names})


def cut(block: Block, first: int, stop: int) -> Block:
    """A record's arrays for some of its steps, counted from its first."""

    def part(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: part(item) for key, item in value.items()}
        return value[..., first:stop] if isinstance(value, np.ndarray) else value

    return replace(block, **{key: part(getattr(block, key)) for key in block.__dataclass_fields__})


def _joined(values: list[Any]) -> Any:
    if isinstance(first := values[0], dict):
        return {key: _joined([value[key] for value in values]) for key in first}
    return np.concatenate(values, axis=-1) if isinstance(first, np.ndarray) else first
