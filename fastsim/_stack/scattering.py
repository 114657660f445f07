"""A stack from each gap's full S-matrix."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastsim._base import Complexes, InputError, checks, require_memory
from fastsim._stack import assembly
from fastsim._stack.assembly import Assembly
from fastsim._stack.forms import BYTES_PER_ENTRY
from fastsim._stack.hops import Matrix
from fastsim._stack.reflections import Echo
from fastsim._stack.two_ports import warn_if_active

_PASSIVE = 1 + 1e-5  # so that a lossless matrix may have been written with six digits


def of_scattering(gaps: Iterable[Any], inputs: int, readout: Any) -> Assembly:
    if _is_network(gaps):
        raise InputError("gaps must be a list of Networks, one for each gap")
    named = {f"gaps[{i}]": gap for i, gap in enumerate(assembly.nonempty("gaps", gaps))}
    layers = len(named)
    if readout is not None:
        named["readout"] = readout
    matrices = {name: _checked_matrix(name, given) for name, given in named.items()}
    assembly.require_one_count({name: len(s) for name, s in matrices.items() if s.ndim == 3})

    before, hops, echoes, widths = checks.integer("inputs", inputs, 1), [], [], {}
    for name, s in matrices.items():
        if s.shape[-1] <= before:
            raise InputError(
                f"{name} has {s.shape[-1]} ports, but needs the {before} before it and at least "
                "one after it; check inputs= and the order of the gaps"
            )
        hops.append(s[..., before:, :before])
        echoes.append([_echo(each, before) for each in s.reshape(-1, *s.shape[-2:])])
        widths[name], before = before, s.shape[-1] - before
    _require_joinable({name: n for name, n in named.items() if _is_network(n)}, list(named), widths)
    for name in {id(given): name for name, given in reversed(named.items())}.values():
        warn_if_active(name, matrices[name], _PASSIVE)

    plain = assembly.of_matrices(hops[:layers], None if readout is None else hops[-1])
    echoes += [[Echo()]] * (readout is None)
    bands = [tuple(gap[band % len(gap)] for gap in echoes) for band in range(plain.bands or 1)]
    return dataclasses.replace(
        plain, reflections=dataclasses.replace(plain.reflections, echoes=tuple(bands))
    )


def _is_network(given: Any) -> bool:
    """Without importing scikit-rf."""
    return all(hasattr(given, name) for name in ("s", "f", "z0"))


def _checked_matrix(name: str, given: Any) -> Complexes:
    if isinstance(given, str | os.PathLike):
        raise InputError(f"{name} is a file's name; read the file with skrf.Network(name)")
    if _is_network(given):
        given = given.s[0] if len(given.s) == 1 else given.s
    s = checks.numeric_array(name, given)
    if s.ndim not in (2, 3) or s.shape[-1] != s.shape[-2] or not s.size:
        raise InputError(
            f"{name} must be a square S-matrix, (n, n) or (F, n, n), or a scikit-rf Network; "
            f"got shape {s.shape}"
        )
    require_memory(BYTES_PER_ENTRY * s.size, f"{name}, of shape {s.shape},")
    return checks.complex_array(name, s)


def _echo(s: Complexes, before: int) -> Echo:
    near, far = slice(before), slice(before, None)

    def block(values: Complexes) -> Matrix | None:
        return Matrix.of(values) if values.any() else None

    reciprocal = np.array_equal(s[near, far], s[far, near].T)
    returning = None if reciprocal else block(s[near, far])
    return Echo(block(s[near, near]), block(s[far, far]), returning, reciprocal)


def _require_joinable(networks: dict[str, Any], order: list[str], widths: dict[str, int]) -> None:
    """Waves are joined as they stand, so Networks must agree on what their numbers mean."""
    for name, network in networks.items():
        first_name, first = next(iter(networks.items()))
        if len(network.f) != len(first.f) or not np.allclose(network.f, first.f, 1e-9, 0):
            raise InputError(f"{name} has other frequencies than {first_name}; interpolate it")
        earlier = order[order.index(name) - 1]
        if name == order[0] or earlier not in networks:
            continue
        faces = networks[earlier].z0[:, widths[earlier] :], network.z0[:, : widths[name]]
        if not np.allclose(*faces):
            raise InputError(
                f"{earlier} and {name} have different reference impedances at the layer between "
                "them; renormalize them to that of the atoms' S-parameters"
            )
