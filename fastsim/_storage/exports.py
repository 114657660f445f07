"""A design for other programs: arrays as .npz or .mat, and codewords as .csv."""

import math
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from fastsim._base import (
    FilePath,
    InputError,
    TooLargeError,
    as_path,
    atomic_write,
    one_line,
    require_absent,
    require_memory,
    writing,
)
from fastsim._storage.sealed import write_member
from fastsim.transmitter import Sim1, Sim2, Transmitter
from fastsim.transmitter._design import require_transmitter
from fastsim.transmitter._operators import Atoms, pieces

MAX_HOP_BYTES = 2**29
MAX_EXPORT_BYTES = 2**34
_MAX_MAT_VARIABLE_BYTES = 2**31 - 2**10
_EVERY_SLOT = -1

Variables = Iterator[tuple[str, NDArray[Any]]]


def export(transmitter: Transmitter, path: FilePath, *, overwrite: bool = False) -> list[str]:
    """Write the .npz, .mat or .csv file that docs/formats.md describes.

    Returns a line for each thing that was left out, which is the dense hops past 512 MiB.
    """
    require_transmitter(transmitter)
    target = as_path(path)
    suffix = target.suffix.lower()
    if suffix not in (".npz", ".mat", ".csv"):
        raise InputError(one_line(f"{target}: an export's name must end in .npz, .mat or .csv"))
    if not overwrite:
        require_absent(target, "pass --force (in Python, overwrite=True) to replace it")
    hop_bytes = _hop_bytes(transmitter)
    with_hops = hop_bytes <= MAX_HOP_BYTES and suffix != ".csv"
    _require_room(transmitter, target, suffix, hop_bytes if with_hops else 0)

    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(target) as file:
        if suffix == ".csv":
            file.writelines(line.encode() for line in _csv(transmitter))
            return []
        (_write_mat if suffix == ".mat" else _write_npz)(file, _variables(transmitter, with_hops))
    left_out = (
        f"The dense hops are left out: they would take {hop_bytes / 2**20:,.0f} MiB, and the limit "
        f"is {MAX_HOP_BYTES / 2**20:,.0f} MiB. They follow from the positions, tiles, gap and area."
    )
    return [] if with_hops else [left_out]


def _samples(transmitter: Transmitter) -> int:
    return transmitter.config.system.subcarriers + transmitter.config.system.cp


def _hop_bytes(transmitter: Transmitter) -> int:
    stages = (transmitter.sim1, transmitter.sim2)
    return 16 * sum(math.prod(hop.shape) for s in stages for hop in s.stack._engine.hops[:-1])


def _has_amplitudes(transmitter: Transmitter, stage: Sim1 | Sim2) -> bool:
    codebook = transmitter._codebook
    lossy_atoms = not codebook.uniform and np.abs(np.abs(codebook.states) - 1).max() > 1e-15
    return bool(lossy_atoms or any(stage.stack.loss_db))


def _require_room(transmitter: Transmitter, target: Path, suffix: str, hop_bytes: int) -> None:
    stack, samples = transmitter.sim2.stack, _samples(transmitter)
    if suffix == ".csv":
        widest = f"2,{len(stack.layer_sizes)},{samples},{max(stack.layer_sizes)},\n"
        codebook = transmitter._codebook
        each = len(widest) + (len(str(len(codebook.states))) if codebook.discrete else 18)
    else:
        each = 16 if _has_amplitudes(transmitter, transmitter.sim2) else 8
        layer = 8 * samples * max(stack.layer_sizes)
        if suffix == ".mat" and layer > _MAX_MAT_VARIABLE_BYTES:
            raise TooLargeError(
                f"a layer's schedule takes {layer / 2**30:.3g} GiB, but a variable of a .mat file "
                "holds 2 GiB; export to .npz"
            )
        require_memory(6 * layer + hop_bytes, "exporting a layer's schedule")
    size = each * (samples * stack.size + transmitter.sim1.stack.size) + hop_bytes
    with writing(target):
        free = shutil.disk_usage(next(filter(Path.exists, target.absolute().parents))).free
    if size > min(MAX_EXPORT_BYTES, free):
        limit = "the limit is" if size > MAX_EXPORT_BYTES else "the disk has only"
        allowed = MAX_EXPORT_BYTES if size > MAX_EXPORT_BYTES else free
        raise TooLargeError(
            f"this export would take about {size / 2**30:.3g} GiB, but {limit} "
            f"{allowed / 2**30:.3g} GiB; in Python, sim2.atoms(samples) gives the schedule in parts"
        )


def _variables(transmitter: Transmitter, with_hops: bool) -> Variables:
    """One at a time, so that only one layer's schedule is ever in memory."""
    config, codebook = transmitter.config, transmitter._codebook
    yield from _stack_variables(transmitter, "sim1", with_hops)
    yield from _stack_variables(transmitter, "sim2", with_hops)
    yield "loading", transmitter.sim1.loading
    yield "channel", transmitter.channel
    yield "cp", np.array(config.system.cp)
    yield "bits", np.array((config.bits or 0) if codebook.uniform else 0)
    yield "dc", np.array(config.system.subcarriers // 2 if config.system.dc == "centre" else 0)
    yield "isolation_db", np.array(config.hardware.isolation_db)
    if not codebook.uniform:
        yield "codebook", codebook.states
    if not with_hops:
        yield "conjugate", np.array(int(config.hardware.conjugate))


def _stack_variables(transmitter: Transmitter, name: str, with_hops: bool) -> Variables:
    stage: Sim1 | Sim2 = getattr(transmitter, name)
    stack, blueprint = stage.stack, stage._blueprint
    if with_hops:
        yield from ((f"{name}_hop_{number}", hop) for number, hop in enumerate(stack.hops(), 1))
    for index, loss_db in enumerate(stack.loss_db):
        atoms = stage._layer(index) if isinstance(stage, Sim2) else stack.split(stage.atoms)[index]
        is_phase = atoms.dtype.kind == "f"
        yield f"{name}_phase_{index + 1}", atoms if is_phase else np.angle(atoms) % (2 * np.pi)
        if _has_amplitudes(transmitter, stage):
            moduli = np.ones(atoms.shape) if is_phase else np.abs(atoms)
            yield f"{name}_amplitude_{index + 1}", moduli * 10 ** (-loss_db / 20)
    for number, plane in enumerate(blueprint.planes):
        yield f"{name}_xy_{number}", plane.positions
        if plane.tiles is not None and not with_hops:
            yield f"{name}_tile_{number}", plane.tiles
    yield f"{name}_gap", np.array(transmitter.config[f"{name}.gap"])
    yield f"{name}_area", np.array(blueprint.area)


def _write_npz(file: BinaryIO, variables: Variables) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in variables:
            write_member(archive, name, array)


def _write_mat(file: BinaryIO, variables: Variables) -> None:
    from scipy.io import savemat

    for name, array in variables:
        # MATLAB rounds any arithmetic that has an integer in it, so whole numbers go as doubles.
        values = array.astype(float) if array.dtype.kind in "iu" else array
        savemat(file, {name: values}, oned_as="column")  # Only the first call writes a header.


def _csv(transmitter: Transmitter) -> Iterator[str]:
    sim1, sim2, codebook = transmitter.sim1, transmitter.sim2, transmitter._codebook

    def cells(atoms: Atoms) -> list[str]:
        values = codebook.closest(atoms) if codebook.discrete else atoms
        return [f"{atom},{value!r}\n" for atom, value in enumerate(values.tolist())]

    yield f"sim,layer,slot,atom,{'codeword' if codebook.discrete else 'phase'}\n"
    for number, atoms in enumerate(sim1.stack.split(sim1.atoms), 1):
        yield f"1,{number},{_EVERY_SLOT},".join(["", *cells(atoms)])
    for index, size in enumerate(sim2.stack.layer_sizes):
        last, row = np.empty(0), []
        for slots in pieces(_samples(transmitter), size):
            for slot, atoms in enumerate(sim2._layer(index, slots), slots.start):
                if not np.array_equal(atoms, last):
                    last, row = atoms, ["", *cells(atoms)]
                yield f"2,{index + 1},{slot},".join(row)
