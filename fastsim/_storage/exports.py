"""A design for other programs: arrays as .npz or .mat, and codewords as .csv."""

import itertools
import json
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from fastsim import _base
from fastsim._base import FilePath, InputError, TooLargeError, atomic_write, writing
from fastsim._storage.sealed import write_npz
from fastsim.transmitter import (
    Architecture,
    AtomValues,
    Part,
    Transmitter,
    architecture_of,
    dc_index,
    pieces,
    slot_order,
    time_convention,
    warn_of_mismatch,
)

MAX_HOP_BYTES = 2**29
MAX_EXPORT_BYTES = 2**34
_MAX_MAT_VARIABLE_BYTES = 2**31 - 2**10
_EVERY_SLOT = -1
_FORCE = "pass --force (in Python, overwrite=True) to replace it"
_METADATA_HEAD = {"@context": "http://www.w3.org/ns/csvw", "dc:title": "fastsim codewords"}

Variables = Iterator[tuple[str, NDArray[Any]]]


def export(transmitter: Transmitter, path: FilePath, *, overwrite: bool = False) -> list[str]:
    """Write the .npz, .mat or .csv file that docs/formats.md describes.

    Returns a line for each thing that was left out, which is the dense hops past 512 MiB. A design
    whose hops are in exp(-j omega t) draws a `ModelWarning`, since it would fail on hardware.
    """
    design = architecture_of(transmitter)
    target = _base.as_path(path)
    suffix = target.suffix.lower()
    if suffix not in (".npz", ".mat", ".csv"):
        raise InputError(f"{target}: an export's name must end in .npz, .mat or .csv")
    if not overwrite:
        _base.require_absent(target, _FORCE)
        if suffix == ".csv" and not _is_ours(_metadata_of(target)):
            _base.require_absent(_metadata_of(target), _FORCE)
    hop_bytes = _hop_bytes(design)
    with_hops = hop_bytes <= MAX_HOP_BYTES and suffix != ".csv"
    _require_room(design, target, suffix, hop_bytes if with_hops else 0)

    warn_of_mismatch(design.config)
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(target) as file:
        if suffix == ".csv":
            file.writelines(line.encode() for line in _csv(design))
            _write_metadata(design, target)
            return []
        (_write_mat if suffix == ".mat" else write_npz)(file, _variables(design, with_hops))
    left_out = (
        f"The dense hops are left out: they would take {hop_bytes / 2**20:,.0f} MiB, and the limit "
        f"is {MAX_HOP_BYTES / 2**20:,.0f} MiB. They follow from the positions, tiles, gap and area."
    )
    return [] if with_hops else [left_out]


def _samples(design: Architecture) -> int:
    return design.config.system.subcarriers + design.config.system.cp


def _hop_bytes(design: Architecture) -> int:
    pairs = (pair for part in design.parts for pair in itertools.pairwise(part.blueprint.planes))
    return 16 * sum(len(before) * len(after) for before, after in pairs)


def _has_amplitudes(design: Architecture, part: Part) -> bool:
    codebook = design.codebook
    lossy_atoms = not codebook.uniform and np.abs(np.abs(codebook.states) - 1).max() > 1e-15
    return bool(lossy_atoms or any(part.stack.loss_db))


def _require_room(design: Architecture, target: Path, suffix: str, hop_bytes: int) -> None:
    samples, codebook = _samples(design), design.codebook
    layers = [
        size * (samples if part.switches else 1)
        for part in design.parts
        for size in part.stack.layer_sizes
    ]
    if design.feed_tones:
        layers.append(samples * len(design.precoding.loading))
    if suffix == ".csv":
        widest = f"2,{len(layers)},{samples},{max(layers) // samples},\n"
        each = len(widest) + (len(str(len(codebook.states))) if codebook.discrete else 18)
    else:
        each = 16 if _has_amplitudes(design, design.parts[-1]) else 8
        layer = 8 * max(layers)
        if suffix == ".mat" and layer > _MAX_MAT_VARIABLE_BYTES:
            raise TooLargeError(
                f"a layer's schedule takes {layer / 2**30:.3g} GiB, but a variable of a .mat file "
                "holds 2 GiB; export to .npz"
            )
        _base.require_memory(6 * layer + hop_bytes, "exporting a layer's schedule")
    size = each * sum(layers) + hop_bytes
    with writing(target):
        free = shutil.disk_usage(next(filter(Path.exists, target.absolute().parents))).free
    if size > min(MAX_EXPORT_BYTES, free):
        limit = "the limit is" if size > MAX_EXPORT_BYTES else "the disk has only"
        allowed = MAX_EXPORT_BYTES if size > MAX_EXPORT_BYTES else free
        raise TooLargeError(
            f"this export would take about {size / 2**30:.3g} GiB, but {limit} "
            f"{allowed / 2**30:.3g} GiB; in Python, sim2.atoms(samples) gives the schedule in parts"
        )


def _variables(design: Architecture, with_hops: bool) -> Variables:
    """One at a time, so that only one layer's schedule is ever in memory."""
    config, codebook = design.config, design.codebook
    for part in design.parts:
        yield from _stack_variables(design, part, with_hops)
    yield "loading", design.precoding.loading
    yield "channel", design.channel
    yield "cp", np.array(config.system.cp)
    yield "bits", np.array((config.bits or 0) if codebook.uniform else 0)
    yield "dc", np.array(dc_index(config))
    yield "conjugate", np.array(int(config.hardware.conjugate))
    if not codebook.uniform:
        yield "codebook", codebook.states
    own = dict(design.exported())
    if not with_hops:
        own |= design.precoding.blueprint.hop_settings()
    yield from own.items()


def _stack_variables(design: Architecture, part: Part, with_hops: bool) -> Variables:
    name, stack, blueprint = part.name, part.stack, part.blueprint
    if with_hops:
        yield from ((f"{name}_hop_{number}", hop) for number, hop in enumerate(stack.hops(), 1))
    for index, loss_db in enumerate(stack.loss_db):
        atoms = part.layer(index)
        is_phase = atoms.dtype.kind == "f"
        yield f"{name}_phase_{index + 1}", atoms if is_phase else np.angle(atoms) % (2 * np.pi)
        if _has_amplitudes(design, part):
            moduli = np.ones(atoms.shape) if is_phase else np.abs(atoms)
            yield f"{name}_amplitude_{index + 1}", moduli * 10 ** (-loss_db / 20)
    for number, plane in enumerate(blueprint.planes):
        yield f"{name}_xy_{number}", plane.positions
        if plane.tiles is not None and not with_hops:
            yield f"{name}_tile_{number}", plane.tiles
    yield f"{name}_gap", blueprint.gaps if np.ptp(blueprint.gaps) else np.array(blueprint.gaps[0])
    yield f"{name}_area", np.array(blueprint.area)


def _write_mat(file: BinaryIO, variables: Variables) -> None:
    from scipy.io import savemat

    for name, array in variables:
        # MATLAB rounds any arithmetic that has an integer in it, so whole numbers go as doubles.
        values = array.astype(float) if array.dtype.kind in "iu" else array
        savemat(file, {name: values}, oned_as="column")  # Only the first call writes a header.


def _metadata_of(table: Path) -> Path:
    """Where the W3C's CSV on the Web looks for it. A column or a comment would break parsers."""
    return table.with_name(f"{table.name}-metadata.json")


def _write_metadata(design: Architecture, table: Path) -> None:
    about = f"Phases and codewords are in the time convention {time_convention(design.config)}."
    fields = {"url": quote(os.fsencode(table.name)), "dc:description": about}
    with atomic_write(_metadata_of(table)) as file:
        file.write(json.dumps(_METADATA_HEAD | fields, indent=2).encode() + b"\n")


def _is_ours(metadata: Path) -> bool:
    """One that an earlier export left, after its table was deleted."""
    try:
        small = metadata.is_file() and metadata.stat().st_size < 2**12
        return small and _METADATA_HEAD.items() <= json.loads(metadata.read_bytes()).items()
    except (OSError, ValueError, AttributeError, RecursionError):
        return False


def _csv(design: Architecture) -> Iterator[str]:
    codebook, system = design.codebook, design.config.system

    def values(atoms: AtomValues) -> NDArray[Any]:
        return codebook.closest(atoms) if codebook.discrete else atoms

    yield f"sim,layer,slot,atom,{'codeword' if codebook.discrete else 'phase'}\n"
    if tones := design.feed_tones:
        for sample, slot in enumerate(slot_order(design.config)[:, None]):
            feeds = tones.codewords(slot) if codebook.discrete else tones.phases(slot)
            yield f"0,0,{sample},".join(_cells(np.repeat(feeds, system.streams)))
    for sim, part in enumerate(design.parts, 1):
        for index, size in enumerate(part.stack.layer_sizes):
            if not part.switches:
                yield f"{sim},{index + 1},{_EVERY_SLOT},".join(_cells(values(part.layer(index))))
                continue
            last, row = np.empty(0), []
            for slots in pieces(_samples(design), size):
                for sample, atoms in enumerate(part.layer(index, slots), slots.start):
                    if not np.array_equal(atoms, last):
                        last, row = atoms, _cells(values(atoms))
                    yield f"{sim},{index + 1},{sample},".join(row)


def _cells(values: NDArray[Any]) -> list[str]:
    """The ends of a layer's rows, to be joined by their common beginning."""
    return ["", *(f"{atom},{value!r}\n" for atom, value in enumerate(values.tolist()))]
