"""Forward and higher derivatives of a stack that reflects, from its dense multiport.

Such a stack is not linear in a layer. A small change dc makes each atom a source, of dc times the
wave that reaches it, and the kernels take sources only at the inputs.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from fastsim._base import Complexes, require_memory
from fastsim._stack import Engine
from fastsim.adapters._tensors import torch
from fastsim.adapters._transforms import Operand, Operands, Operation, conjugate


class Multiport:
    """The ports are the atoms' front faces, their back faces, the inputs and the outputs.

    A face's coefficient c stands between the wave that drives it and the wave that leaves it. All
    else is the fixed `coupling`, from the leaving waves and the inputs to the driving waves and the
    outputs.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine, self.faces = engine, 2 * engine.size
        self.ports = self.faces + engine.inputs + engine.outputs
        self.inputs = slice(self.faces, self.faces + engine.inputs)
        self.outputs = slice(self.inputs.stop, self.ports)
        self._require_room(1)
        self._coupling = [self._coupling_at(band) for band in range(engine.bands)]
        self._factored: dict[bytes, list[Any]] = {}

    def _require_room(self, designs: int) -> None:
        needed = 16 * self.ports**2 * ((1 + designs) * self.engine.bands + 3)
        require_memory(needed, "a forward or second derivative of this stack, which reflects,")

    def _coupling_at(self, band: int) -> Complexes:
        engine, size = self.engine, self.engine.size
        ends = np.cumsum([0, *engine.layer_sizes])
        fronts = [*itertools.starmap(slice, itertools.pairwise(ends)), self.outputs]
        backs = [self.inputs, *itertools.starmap(slice, itertools.pairwise(size + ends))]
        coupling = np.zeros((self.ports, self.ports), complex)
        gaps = zip(engine.routes[band], engine.reflections.at(band), backs, fronts, strict=True)
        for hop, echo, before, after in gaps:
            returning = hop.transposed() if echo.reciprocal else echo.returning
            blocks = zip(
                (echo.before, returning, hop, echo.after),
                itertools.product((before, after), repeat=2),
                strict=True,
            )
            for block, place in blocks:
                if block is not None:
                    coupling[place] = block.matrix()

        def amplitudes(decibels: tuple[float, ...]) -> Any:
            return np.repeat(10 ** (-np.array(decibels) / 20), engine.layer_sizes)

        gains = amplitudes(engine.loss_db) * (1 if engine.atom_gains is None else engine.atom_gains)
        rho = amplitudes(engine.reflections.return_loss_db)
        arriving = coupling[: self.faces].reshape(2, size, -1)
        driving = (1j * rho * gains)[:, None] * arriving
        driving += (np.sqrt(1 - rho**2) * gains)[:, None] * arriving[::-1]
        arriving[:] = driving
        return coupling

    def scatter(self, c: Complexes, sources: Complexes, transposed: bool) -> Complexes:
        """The waves `(..., F, ports)` that sources drive, where c is `(..., 1, ports)`."""
        from scipy.linalg import lu_solve

        shape = np.broadcast_shapes(c.shape, sources.shape, (self.engine.bands, 1))
        sources, waves = np.broadcast_to(sources, shape), np.empty(shape, complex)
        factors = self._factors(c)
        for design, band in itertools.product(np.ndindex(c.shape[:-2]), range(self.engine.bands)):
            axes = zip(design, c.shape[:-2], strict=True)
            place = (*(slice(None) if count == 1 else at for at, count in axes), band)
            coupling, lu = self._coupling[band], factors[c[design].tobytes()][band]
            columns = sources[place].reshape(-1, self.ports).T
            if transposed:
                columns = coupling.T @ lu_solve(lu, columns, trans=1, check_finite=False)
            else:
                columns = lu_solve(lu, coupling @ columns, check_finite=False)
            waves[place] = columns.T.reshape(waves[place].shape)
        return waves

    def _factors(self, c: Complexes) -> dict[bytes, list[Any]]:
        """Of each design at each frequency. They are kept, as a derivative takes several solves."""
        from scipy.linalg import lu_factor

        designs = {design.tobytes(): design for design in c.reshape(-1, self.ports)}
        self._require_room(len(designs))
        factored = {key: kept for key, kept in self._factored.items() if key in designs}
        self._factored = factored
        for key in designs.keys() - factored.keys():
            loops = (coupling * designs[key] for coupling in self._coupling)
            factored[key] = [lu_factor(np.eye(self.ports) - loop) for loop in loops]
        return factored


class _Scatter(Operation):
    """`S(c) @ sources`, or by its transpose. Its derivative is `S diag(dc) S`."""

    @staticmethod
    def compute(job: tuple[Multiport, bool], c: Any, sources: Any) -> tuple[Any, ...]:
        return (job[0].scatter(c, sources, transposed=job[1]),)

    @staticmethod
    def tangents(job: tuple[Multiport, bool], operands: Any, tangents: Any) -> Operands:
        (c, sources), (dc, more) = operands, tangents
        if dc is not None:
            scattered = dc * _Scatter.of(job, c, sources)[0]
            more = scattered if more is None else more + scattered
        return _Scatter.of(job, c, more)

    @staticmethod
    def cotangents(job: tuple[Multiport, bool], operands: Any, cotangents: Any) -> Operands:
        c, sources = operands
        (back,) = _Scatter.of((job[0], not job[1]), c, conjugate(cotangents[0]))
        by_c = back * _Scatter.of(job, c, sources)[0]
        return conjugate(by_c).sum_to_size(c.shape), conjugate(back).sum_to_size(sources.shape)


class ReflectingChange:
    """The change along dc of the outputs y, and of the gradients of `sum(w * y)`."""

    def __init__(
        self, multiport: Multiport, c: torch.Tensor, dc: torch.Tensor, dtype: type
    ) -> None:
        self._multiport, self._shape = multiport, c.shape
        self._dtype = torch.complex128 if dtype is np.complex128 else torch.complex64
        self._c, self._dc = (
            self._on_ports(torch.cat([each, each], -1), slice(0, multiport.faces)).unsqueeze(-2)
            for each in (c, dc)
        )

    def outputs(self, x: Operand) -> torch.Tensor:
        _, change = self._waves(self._fed(x), transposed=False)
        y = change[..., self._multiport.outputs].to(self._dtype)
        y = y.movedim(0, -1) if x is None else y
        return y if self._multiport.engine.band_axes else y.squeeze(len(self._shape) - 1)

    def gradients(self, x: Operand, w: torch.Tensor) -> tuple[torch.Tensor, ...]:
        multiport, size = self._multiport, self._shape[-1]
        w = w.movedim(-1, 0) if x is None else w
        w = w if multiport.engine.band_axes else w.unsqueeze(-2)
        ahead, ahead_change = self._waves(self._fed(x), transposed=False)
        back, back_change = self._waves(self._on_ports(w, multiport.outputs), transposed=True)
        by_face = (ahead * back_change + ahead_change * back).sum(-2)
        by_c = (by_face[..., :size] + by_face[..., size : 2 * size]).sum_to_size(self._shape)
        if x is None:
            return (by_c,)
        return by_c, back_change[..., multiport.inputs].sum(-2).sum_to_size(x.shape).to(x.dtype)

    def _fed(self, x: Operand) -> torch.Tensor:
        """For the response, each input is fed alone, along a new first axis."""
        if x is None:
            count = self._multiport.engine.inputs
            x = torch.eye(count, device="cpu").reshape(count, *[1] * (len(self._shape) - 1), count)
        return self._on_ports(x, self._multiport.inputs).unsqueeze(-2)

    def _waves(self, sources: torch.Tensor, transposed: bool) -> tuple[torch.Tensor, torch.Tensor]:
        job, c = (self._multiport, transposed), self._c[(None,) * (sources.ndim - self._c.ndim)]
        (waves,) = _Scatter.of(job, c, sources)
        return waves, _Scatter.of(job, c, self._dc * waves)[0]

    def _on_ports(self, values: torch.Tensor, ports: slice) -> torch.Tensor:
        margins = ports.start, self._multiport.ports - ports.stop
        return torch.nn.functional.pad(values.to(torch.complex128), margins)
