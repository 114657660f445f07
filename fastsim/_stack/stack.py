"""A cascade of phase layers with a hop before each."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fastsim._base import Complexes, InputError, Reals, checks, require_memory
from fastsim._stack import assembly
from fastsim._stack.aliasing import aliasing_note
from fastsim._stack.assembly import Assembly, PerHop
from fastsim._stack.cautions import warn_of_geometry
from fastsim._stack.engine import Atoms, largest_singular_value
from fastsim._stack.hops import Hop, Identity
from fastsim._stack.metres import Carrier
from fastsim._stack.plan import Plan
from fastsim._stack.plane import Plane
from fastsim._stack.problem import checked_inputs
from fastsim._stack.propagation import OffsetFunction, OwnLaw
from fastsim._stack.scattering import of_scattering
from fastsim._stack.two_ports import TwoPorts

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Stack:
    """A source plane, phase layers, and optionally a last hop to a `probe` plane without phases.

    Lengths are in wavelengths. `gap` and `area` are one number or one for each hop; `area` defaults
    to the first layer's pitch squared. `loss_db` is one number or one for each layer. Hops between
    tiled planes have walls, whose `isolation_db` scales the cross-tile entries.

    conjugate: by default the hops are in `exp(-j omega t)`, where a delay turns the phase up. Give
        True whenever the stack meets channels, targets, atoms or hardware in `exp(+j omega t)`, as
        those of OFDM, Sionna, MATLAB's toolboxes, CST, HFSS and Touchstone are. Otherwise a design
        looks right and fails when it is built, and negating its phases does not mend it.
    propagation: "rayleigh", the sampled Rayleigh-Sommerfeld formula, with a `ModelWarning` where a
        wide pitch makes it alias; "angular", the band-limited angular spectrum, which holds at any
        pitch and gap, and is passive between grids of pitch `sqrt(area)`; or a function
        `f(dx, dy, gap)` that gives a hop's whole entries for arrays of offsets, destination less
        source. `conjugate` conjugates these too.
    frequencies: ratios f / f0. Responses then have an axis for them, `(..., F, out, in)`. Every
        length is multiplied by the ratio, also those that a function is given.
    return_loss_db: one number or one for each layer. An atom of coefficient c then reflects
        `j rho c` on both faces and transmits `sqrt(1 - rho^2) c`, where `rho = 10^(-dB / 20)`.
        All results include every multiple reflection.
    """

    def __init__(
        self,
        source: Plane,
        layers: Iterable[Plane],
        gap: PerHop = 0.5,
        *,
        probe: Plane | None = None,
        area: PerHop | None = None,
        loss_db: PerHop = 0.0,
        isolation_db: float = math.inf,
        conjugate: bool = False,
        propagation: str | OffsetFunction = "rayleigh",
        frequencies: ArrayLike | None = None,
        return_loss_db: PerHop | None = None,
    ) -> None:
        geometry = assembly.of_planes(
            source, layers, gap, probe, area, isolation_db, conjugate, propagation
        )
        atoms = geometry.with_loss_db(loss_db).with_return_loss_db(return_loss_db)
        self._build(atoms.with_frequencies(frequencies))
        warn_of_geometry(self._assembly, lengths=True, frequencies=True)

    @classmethod
    def from_metres(
        cls,
        source: Plane,
        layers: Iterable[Plane],
        gap: PerHop,
        *,
        carrier_hz: float,
        frequencies_hz: ArrayLike | None = None,
        probe: Plane | None = None,
        area: PerHop | None = None,
        **options: Any,
    ) -> Stack:
        """A stack whose planes, gaps and area are given in metres, and its frequencies in hertz.

        They are converted here, so the stack itself, and a `propagation` function, see wavelengths.
        `options` are those of `Stack`. Give `conjugate=True` with channels, targets, atoms or
        hardware in `exp(+j omega t)`: OFDM, Sionna, MATLAB's toolboxes, CST, HFSS and Touchstone.
        """
        carrier, phase_planes = Carrier(carrier_hz), assembly.nonempty("layers", layers)
        assembly.require_planes([source, *phase_planes, *([] if probe is None else [probe])])
        if frequencies_hz is not None:
            if options.get("frequencies") is not None:
                raise InputError("give frequencies_hz or frequencies, not both")
            options["frequencies"] = carrier.ratios(frequencies_hz)
        return cls(
            carrier.plane(source),
            map(carrier.plane, phase_planes),
            carrier.lengths("gap", gap),
            probe=None if probe is None else carrier.plane(probe),
            area=None if area is None else carrier.lengths("area", area, power=2),
            **options,
        )

    @classmethod
    def from_matrices(
        cls,
        hops: Iterable[ArrayLike],
        readout: ArrayLike | None = None,
        *,
        loss_db: PerHop = 0.0,
        return_loss_db: PerHop | None = None,
    ) -> Stack:
        """A stack of measured or full-wave hops `(to, from)`, with an optional last `readout`.

        Any of them may be `(F, to, from)`, which makes the stack wideband. They are used as given,
        so they must be in the time convention of the channels, targets and atoms that they meet.
        CST, HFSS and Touchstone, like OFDM, Sionna and MATLAB's toolboxes, use `exp(+j omega t)`:
        the `hops()` of a `Stack` match those only if it has `conjugate=True`.
        """
        parts = assembly.of_matrices(hops, readout)
        return cls._of(parts.with_loss_db(loss_db).with_return_loss_db(return_loss_db))

    @classmethod
    def from_scattering(
        cls,
        gaps: Iterable[Any],
        inputs: int,
        readout: Any = None,
        *,
        loss_db: PerHop = 0.0,
        return_loss_db: PerHop | None = None,
    ) -> Stack:
        """A stack from each gap's full S-matrix: the ports before it, then those after it.

        Each is an array `([F,] n, n)` or a scikit-rf Network. The first has `inputs` ports before
        it, and a layer of atoms follows each. `readout` is a last gap, to ports without atoms.

        They are used as given. From CST, HFSS or Touchstone they are in `exp(+j omega t)`, like
        OFDM, Sionna and MATLAB's toolboxes, so a `Stack` of planes that is chained or compared
        with this one needs `conjugate=True`.
        """
        parts = of_scattering(gaps, inputs, readout)
        return cls._of(parts.with_loss_db(loss_db).with_return_loss_db(return_loss_db))

    @classmethod
    def _of(cls, parts: Assembly) -> Stack:
        stack = cls.__new__(cls)
        Stack._build(stack, parts)
        return stack

    def _build(self, parts: Assembly) -> None:
        self._assembly, self._engine = parts, parts.engine()

    def replace(self, **changes: Any) -> Stack:
        """A copy with another `gap`, `planes`, `propagation`, `frequencies`, `loss_db` or
        `return_loss_db`, or with `atom_gains`: a fixed complex factor on each atom, `(size,)`.

        It equals the stack made afresh with those arguments, so an `area` that was not stated
        follows the new planes. Lengths are in wavelengths, also after `from_metres`.
        """
        changed = self._of(self._assembly.changed(changes))
        if changes.keys() - assembly.OF_ATOMS:
            lengths = "gap" in changes or "planes" in changes
            warn_of_geometry(
                assembly_of(changed), lengths=lengths, frequencies="frequencies" in changes
            )
        return changed

    def reversed(self) -> Stack:
        """The stack entered from its far end: the transposed response, the layers in reverse."""
        return self._of(self._assembly.reversed())

    @property
    def size(self) -> int:
        """The number of phases."""
        return self._engine.size

    @property
    def shape(self) -> tuple[int, int]:
        """`(outputs, inputs)` of the response."""
        return self._engine.outputs, self._engine.inputs

    @property
    def layer_sizes(self) -> tuple[int, ...]:
        return self._engine.layer_sizes

    @property
    def loss_db(self) -> tuple[float, ...]:
        return self._engine.loss_db

    @property
    def return_loss_db(self) -> tuple[float, ...] | None:
        """Of each layer; None if no layer has one."""
        reflections = self._engine.reflections
        return reflections.return_loss_db if reflections.atoms_reflect else None

    @property
    def reflects(self) -> bool:
        """Whether its atoms or its gaps send waves back."""
        return self._engine.reflects

    @property
    def atom_gains(self) -> Complexes | None:
        return self._engine.atom_gains

    @property
    def planes(self) -> tuple[Plane, ...] | None:
        """Source, layers and probe; None for a chain, and for a stack made from matrices."""
        return self._assembly.planes

    @property
    def gaps(self) -> tuple[float, ...] | None:
        """One for each hop through free space; None where `planes` is."""
        return tuple(hop.gap for hop in self._assembly.free_spaces) if self.planes else None

    @property
    def propagation(self) -> str | OffsetFunction | None:
        """None where `planes` is."""
        law = self._assembly.free_spaces[0].law if self.planes else None
        return law.function if isinstance(law, OwnLaw) else law

    @property
    def frequencies(self) -> tuple[float, ...] | None:
        """The ratios f / f0, if they were given."""
        return self._assembly.frequencies

    @property
    def parts(self) -> tuple[Stack | Complexes, ...]:
        """A chain's stacks and matrices, or else this stack alone."""
        return (self,)

    def _own_hops(self) -> list[tuple[Hop, ...]]:
        """Each hop at every frequency."""
        hops = list(zip(*self._engine.routes, strict=True))
        return hops[:-1] if isinstance(hops[-1][0], Identity) else hops

    def hops(self) -> list[Complexes]:
        """Every hop as a dense matrix `([F,] to, from)`, the probe's or readout last.

        Layer loss is not included.
        """
        hops, axes = self._own_hops(), self._engine.band_axes
        entries = sum(len(band) * math.prod(band[0].shape) for band in hops)
        require_memory(16 * entries, "the dense hops")
        return [np.array([h.matrix() for h in band]) if axes else band[0].matrix() for band in hops]

    def hop_structures(self) -> list[str]:
        """How the kernels apply each hop: dense, mirror, hybrid, convolution or blocks.

        For few fields on large layers, they take the FFT or the dense form instead.
        """
        return [form.name for form in self._engine.forms()[: len(self._own_hops())]]

    def hop_gains(self) -> Reals:
        """Each hop's largest singular value at any frequency. Above 1, it is not passive."""
        hops = self._own_hops()
        gains = {hop: largest_singular_value(hop) for hop in set().union(*hops)}
        return np.array([max(gains[hop] for hop in band) for band in hops])

    def split(self, phases: ArrayLike) -> list[NDArray[Any]]:
        """Per-atom values `(..., size)`, layer by layer."""
        values = checks.numeric_array("phases", phases)
        checks.require_last_axes("phases", values, (self.size,), "the layers end to end")
        return self._engine.split(values)

    def response(self, phases: ArrayLike | TwoPorts, *, threads: int | None = None) -> Complexes:
        """`(..., size)` to `(..., [F,] out, in)`, of phases, complex coefficients or `TwoPorts`."""
        layers, batch = self._checked_layers(phases)
        return self._engine.response(layers, threads).reshape(*batch, *self._engine.response_shape)

    def propagate(
        self, phases: ArrayLike | TwoPorts, inputs: ArrayLike, *, threads: int | None = None
    ) -> Complexes:
        """Outputs `(..., [F,] fields..., out)` for inputs `(fields..., in)`."""
        layers, batch = self._checked_layers(phases)
        fields = checked_inputs(self._engine, inputs)
        outputs = self._engine.sweep(
            layers, inputs=fields.reshape(-1, self.shape[1]), threads=threads
        )
        return outputs.reshape(*batch, *self._engine.band_axes, *fields.shape[:-1], self.shape[0])

    def factors(self, phases: ArrayLike) -> Iterator[tuple[Complexes, Complexes]]:
        """`(A, B)` for each layer in turn, such that the response is `A @ diag(layer) @ B`.

        One sweep from each end builds them all.
        """
        layers, batch = self._checked_layers(phases)
        if self.reflects or isinstance(layers, TwoPorts):
            raise InputError("a stack that reflects has no factors: it is not linear in a layer")
        require_memory(16 * layers.size * self._engine.bands * sum(self.shape), "the factors")
        after, before = (
            self._engine.sweep(layers, transposed=back, arrivals=True) for back in (True, False)
        )
        if self.atom_gains is not None:
            before *= self.atom_gains
        return (
            (a.reshape(*batch, *a.shape[1:]), b.reshape(*batch, *b.shape[1:]).swapaxes(-1, -2))
            for a, b in zip(self.split(after), self.split(before), strict=True)
        )

    def plan(
        self,
        target: ArrayLike | None = None,
        *,
        gain: str = "scalar",
        blocks: int | None = None,
        dtype: DTypeLike = "complex128",
        threads: int | None = None,
    ) -> Plan:
        """Prepare for repeated evaluation, against a target `(..., out, in)` or for any loss.

        `gain` is the closed-form scale on the response: "none"; one "scalar" or "real" number for
        each batch entry; one for each of its "rows" or "columns"; one for each of `blocks` diagonal
        "blocks", ignoring all other entries; or one real number "shared" by the whole batch.

        A wideband target is `(..., F, out, in)`. The errors of all frequencies add up, and each
        has gains of its own unless they are "shared".
        """
        return Plan(self, target, gain=gain, blocks=blocks, dtype=dtype, threads=threads)

    def plot_geometry(self, *, ax: Axes | None = None) -> Axes:
        """The planes from the side, on `ax` or on new axes, which are returned."""
        from fastsim._stack import pictures

        return pictures.geometry(self._assemblies(), ax)

    def plot_phases(
        self,
        phases: ArrayLike | TwoPorts,
        layer: int | None = None,
        *,
        ax: Axes | None = None,
        colorbar: bool = True,
    ) -> Axes:
        """One design's layers side by side, or only the one whose index is `layer`."""
        from fastsim._stack import pictures

        return pictures.phases(self._assemblies(), self._engine, phases, layer, ax, colorbar)

    def plot_field(
        self,
        phases: ArrayLike | TwoPorts,
        inputs: ArrayLike | None = None,
        *,
        frequency: int | None = None,
        ax: Axes | None = None,
        colorbar: bool = True,
    ) -> Axes:
        """The intensity that reaches each plane, under its total as a share of the fed power.

        The intensities of the fields `inputs` `(..., in)` add up; by default, those of each input
        alone. A wideband stack shows their mean over its frequencies, or the one of this index.
        """
        from fastsim._stack import pictures

        return pictures.field(
            self._assemblies(), self._engine, phases, inputs, frequency, ax, colorbar
        )

    def _assemblies(self) -> list[Assembly | None]:
        return [assembly_of(part) if isinstance(part, Stack) else None for part in self.parts]

    def _checked_layers(self, phases: ArrayLike | TwoPorts) -> tuple[Atoms, tuple[int, ...]]:
        if isinstance(phases, TwoPorts):
            each = phases.transmission
            checks.require_last_axes("the two-ports", each, (self.size,), "as atoms[codewords]")
            return phases.reshape(-1, self.size), phases.shape[:-1]
        given = checks.numeric_array("phases", phases)
        checks.require_last_axes("phases", given, (self.size,), "the layers end to end")
        require_memory(16 * given.size, f"phases of shape {given.shape}")
        convert = checks.complex_array if given.dtype.kind == "c" else checks.real_array
        return convert("phases", given).reshape(-1, self.size), given.shape[:-1]

    def __repr__(self) -> str:
        band = "".join(f", {count} frequencies" for count in self._engine.band_axes)
        return (
            f"<{type(self).__name__}: {self.shape[1]} inputs, {len(self.layer_sizes)} layers, "
            f"{self.size} phases, {self.shape[0]} outputs{band}>"
        )


# Functions, so that the rest of fastsim reaches these without their becoming public.
def aliasing_of(stack: Stack, frequency: float) -> str | None:
    """The text of the warning, if the hops alias at f / f0 = `frequency`."""
    return aliasing_note(assembly_of(stack).free_spaces, frequency)


def assembly_of(stack: Stack) -> Assembly:
    return stack._assembly  # noqa: SLF001
