"""Offer what lies inside structs, cells and struct arrays as variables of its own."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fastsim._readers.arrays.variables import MAX_AXES, Variable


def with_contents(variables: Iterable[Variable]) -> list[Variable]:
    """Fields as `run.H`, entries as `H{2}` or `user(2).H`, and all entries' fields as `user.H`."""
    found = [each for variable in variables for each in _contents(variable)]
    return sorted(found, key=lambda each: each.is_part)


def _contents(variable: Variable, with_entries: bool = True) -> Iterator[Variable]:
    inherit = partial(replace, is_part=variable.is_part, is_nested=variable.is_nested)
    if variable.kind == "struct" and variable.members:
        for member in variable.members:
            yield from _contents(inherit(member), with_entries)
        return
    yield variable
    for field in _fields(variable).values():
        yield from _contents(inherit(field, is_nested=True), with_entries=False)
    for member in variable.members if with_entries else ():
        yield from _contents(replace(member, is_part=True))


def _fields(variable: Variable) -> dict[str, Variable]:
    """A struct's fields, or for a list of structs a list for each field that they all have."""
    if variable.kind == "struct":
        return {member.name.rpartition(".")[2]: member for member in variable.members}
    entries = list(map(_fields, variable.members))
    return {
        name: Variable(
            f"{variable.name}.{name}",
            "list",
            variable.shape,
            members=tuple(fields[name] for fields in entries),
        )
        for name in (entries[0] if entries else ())
        if all(name in fields for fields in entries)
    }


def unwrapped(variable: Variable) -> Variable:
    """Without the cells of one entry around a list."""
    while len(variable.members) == 1 and variable.members[0].is_list:
        (inner,) = variable.members
        variable = replace(variable, shape=inner.shape, members=inner.members)
    return variable


def stacked(variable: Variable) -> Variable:
    """A list of arrays of one shape as one array, with the list's axes first; all else as it is."""
    if not (variable.is_list and variable.members):
        return variable
    entries = list(map(stacked, variable.members))
    first, outer = entries[0], tuple(size for size in variable.shape if size > 1)
    if not all(entry.is_numeric for entry in entries) or len(outer + first.shape) > MAX_AXES:
        return variable
    if any((entry.shape, entry.lists) != (first.shape, first.lists) for entry in entries):
        return replace(variable, kind=f"{variable.kind}, whose entries differ in shape")

    def fetch() -> np.ndarray:
        # MATLAB lists a cell's entries by columns.
        order = np.arange(len(entries)).reshape(outer, order="F")
        return np.stack([entry.read() for entry in entries])[order]

    name = re.findall(r"(\w*)(?:[{(]\d+[})])+", first.name)[-1:] or [""]
    return replace(
        variable,
        kind="complex" if any(entry.kind == "complex" for entry in entries) else "real",
        shape=outer + first.shape,
        fetch=fetch,
        members=(),
        from_matlab=True,
        is_nested=True,
        lists=(*name * len(outer), *first.lists),
    )
