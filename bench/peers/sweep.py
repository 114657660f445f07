"""A case as the peers compute it: one sweep from the narrow side, with every operand pre-cast.

A field is ``(rows, slots, atoms)``, so a hop is one product over all rows and slots. The sweep is

    field = start;  for each layer: field = hop(field * coefficients of the layer)

and the last layer has a hop only where a plane without phases follows it. A wideband case
has its frequencies on the axis of the slots, all under the same phases.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from bench.cases import Array, Case, Grid
from fastsim import reference

FORMS = ("fft", "dense")


@dataclass(frozen=True, eq=False)
class Hop:
    """How to cross one gap. Equal hops are one object.

    "dense": ``field @ operand``. "fft": `operand` is the spectrum ``(2 ny, 2 nx)`` of the
    convolution, with the inverse transform's scale in it. "blocks": the last hop of a block-wise
    objective, which needs only the diagonal blocks; `operand` is ``(blocks, atoms, width)``, and
    the rows of all blocks end up side by side. In a wideband case `operand` has a first axis of
    frequencies.
    """

    kind: str
    operand: Array


class Share(NamedTuple):
    """What a peer needs for one group of slots or frequencies, in its library's form."""

    start: Any
    operands: Any
    target: Any


# The response (rows, slots, width) -> the loss, twice its derivative by the response's conjugate,
# and one more result, which is handed on.
Head = Callable[[Any], tuple[Any, Any, Any]]


@dataclass(frozen=True, eq=False)
class Sweep:
    start: Array  # (rows, 1 or frequencies, atoms)
    layers: list[slice]  # where each layer lies in the phase vector, in the order of the sweep
    hops: list[Hop | None]
    target: Array  # (rows, slots, blocks, width)
    gain_axes: tuple[int, ...]  # the axes of `target` that share a gain
    wideband: bool

    @property
    def size(self) -> int:
        return max(layer.stop for layer in self.layers)

    @property
    def distinct_hops(self) -> list[Hop]:
        return [hop for hop in dict.fromkeys(self.hops) if hop]

    def share(self, at: slice) -> Share:
        bands = at if self.wideband else slice(None)
        operands = {hop: hop.operand[bands] for hop in self.distinct_hops}
        start, target = (
            np.ascontiguousarray(a) for a in (self.start[:, bands], self.target[:, at])
        )
        return Share(start, operands, target)


class Layout(NamedTuple):
    group: int  # slots in one call of the library
    workers: int  # Python threads that share the groups
    threads: int  # the library's own threads in each call
    flipped: bool = False  # NumPy only: the hop is the left factor, which suits few rows


class Peer(Protocol):
    """One library's loss and gradient for a fixed number of slots."""

    def load(self, at: slice) -> Share:
        """`Sweep.share`, in the form that the other methods take."""

    def value_and_grad(self, phases: Array, share: Share) -> tuple[Array, Array]: ...

    def fit(self, start: Array, share: Share, schedule: Any, levels: int) -> Array:
        """The best quantised phases of `qat`."""

    def descend(self, share: Share, method: Any, objective: Any, run: Any) -> Any:
        """The state after `optimisers.descend`."""


def make_sweep(case: Case, form: str, dtype: str) -> Sweep:
    ends = np.cumsum([0, *(layer.size for layer in case.layers)]).tolist()
    layers = [slice(*pair) for pair in pairwise(ends)]
    target = case.target()
    # The hops are reciprocal, so a sweep from the output crosses the same gaps in reverse.
    from_output = case.planes[-1].size < case.source.size
    if case.gain not in ("scalar", "rows" if from_output else "blocks"):
        raise ValueError(f"the peers have no gain {case.gain!r} for a stack of this shape")
    end: Grid | None
    if from_output:
        origin, planes, end = case.probe, case.layers[::-1], case.source
        layers.reverse()
    else:
        origin, planes, end = case.source, case.layers, case.probe
        target = target.swapaxes(1, 2)

    gaps = list(pairwise([*planes, end] if end else planes))
    distinct = {gap: _hop(case, *gap, form, dtype) for gap in set(gaps)}
    hops: list[Hop | None] = [distinct[gap] for gap in gaps]
    blocks = case.blocks or 1
    if case.blocks:
        columns = case.hop(*gaps[-1]).reshape(blocks, -1, gaps[-1][0].size)
        hops[-1] = Hop("blocks", np.ascontiguousarray(columns.swapaxes(1, 2), dtype))
    if case.channel_after:  # its ends are alike, so the sweep is from the source
        hops[case.channel_after - 1] = Hop("dense", np.ascontiguousarray(case.channel().T, dtype))
    if not end:
        hops.append(None)

    start = [
        case.hop(origin, planes[0], frequency).T if origin else np.eye(planes[0].size)
        for frequency in case.frequencies or (1.0,)
    ]
    tiled = target.reshape(case.batch, blocks, target.shape[1] // blocks, blocks, -1)
    return Sweep(
        np.stack(start, axis=1).astype(dtype, order="C"),
        layers,
        hops,
        np.einsum("skrkw->rskw", tiled).astype(dtype),
        (3,) if case.gain == "rows" else (0, 3),
        bool(case.frequencies),
    )


def _hop(case: Case, source: Grid, dest: Grid, form: str, dtype: str) -> Hop:
    def dense(frequency: float) -> Array:
        return case.hop(source, dest, frequency).T

    def spectrum(s: float) -> Array:
        nx, ny, pitch = source
        x, y = np.meshgrid(np.fft.fftfreq(2 * nx) * 2 * nx, np.fft.fftfreq(2 * ny) * 2 * ny)
        offsets = s * pitch * np.column_stack([x.ravel(), y.ravel()])
        kernel = reference.hop([[0, 0]], offsets, s * case.gap, s * s * case.area, case.conjugate)
        return np.fft.fft2(kernel.reshape(x.shape), norm="forward")

    kind, make = ("dense", dense) if form == "dense" or source != dest else ("fft", spectrum)
    operand = [make(each) for each in case.frequencies] if case.frequencies else make(1.0)
    return Hop(kind, np.ascontiguousarray(operand, dtype))
