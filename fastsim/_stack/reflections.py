"""What sends waves back: the atoms' return loss, and the rest of each gap's S-matrix."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastsim._stack.hops import Hop

# A hop's place in the kernels: its form, its transpose's, and log2 of the scale taken out.
Use = tuple[int, int, float]
_NO_HOP: Use = (-1, -1, 0.0)
LOG2_PER_DB = 1 / (20 * math.log10(2))


@dataclass(frozen=True)
class Echo:
    """A gap's S-matrix at one frequency, but for S21, which is the hop. The default is matched."""

    before: Hop | None = None  # S11: among the atoms before the gap
    after: Hop | None = None  # S22
    returning: Hop | None = None  # S12, of a gap that is not reciprocal
    reciprocal: bool = True  # S12 is the hop's transpose

    def reversed(self) -> Echo:
        before, after, returning = (hop and hop.transposed() for hop in self._hops())
        return Echo(after, before, returning, self.reciprocal)

    def then(self, following: Echo) -> Echo:
        """Where two parts of a chain meet. Each one's ports absorb, so nothing crosses back."""
        return Echo(self.before, following.after, reciprocal=False)

    def identity(self) -> object:
        return [hop and hop.identity() for hop in self._hops()], self.reciprocal

    def _hops(self) -> tuple[Hop | None, ...]:
        return self.before, self.after, self.returning


class Reflector(NamedTuple):
    """One ReflectorSpec of kernels/engine.hpp."""

    through: float
    reflection: complex
    returning: Use
    front_coupling: Use
    back_coupling: Use


@dataclass(frozen=True)
class Reflections:
    """`echoes` has one for each hop: once for all frequencies, or once for each.

    `paths` is 1 if an atom is one coefficient. Two-ports have 3, or 3 for each frequency.
    """

    return_loss_db: tuple[float, ...]
    echoes: tuple[tuple[Echo, ...], ...]
    paths: int = 1

    @classmethod
    def none(cls, layers: int) -> Reflections:
        return cls((math.inf,) * layers, ((Echo(),) * (layers + 1),))

    @classmethod
    def chained(cls, parts: Sequence[Reflections]) -> Reflections:
        bands = []
        for band in range(max(len(part.echoes) for part in parts)):
            echoes = parts[0].at(band)
            for own in (part.at(band) for part in parts[1:]):
                echoes = (*echoes[:-1], echoes[-1].then(own[0]), *own[1:])
            bands.append(echoes)
        return cls(tuple(each for part in parts for each in part.return_loss_db), tuple(bands))

    @property
    def atoms_reflect(self) -> bool:
        return any(map(math.isfinite, self.return_loss_db))

    @property
    def present(self) -> bool:
        """Whether any wave turns back at all."""
        return (
            self.atoms_reflect
            or self.paths > 1
            or any(
                ahead.after or behind.before
                for echoes in self.echoes
                for ahead, behind in itertools.pairwise(echoes)
            )
        )

    def at(self, band: int) -> tuple[Echo, ...]:
        return self.echoes[band % len(self.echoes)]

    def reversed(self) -> Reflections:
        echoes = tuple(tuple(echo.reversed() for echo in band[::-1]) for band in self.echoes)
        return dataclasses.replace(self, return_loss_db=self.return_loss_db[::-1], echoes=echoes)

    def identity(self) -> object:
        echoes = [echo.identity() for echo in itertools.chain(*self.echoes)]
        return self.return_loss_db, echoes, self.paths

    def reflectors(
        self, band: int, hops: Sequence[Hop], loss_db: Sequence[float], place: Callable[[Hop], Use]
    ) -> Iterator[Reflector]:
        """Of each layer. `place` packs a hop. A layer's loss scales its whole S-matrix."""

        def scaled(hop: Hop | None, log2_extra: float) -> Use:
            if hop is None:
                return _NO_HOP
            ahead, back, log2_scale = place(hop)
            return ahead, back, log2_scale + log2_extra

        echoes, losses = self.at(band), [each * LOG2_PER_DB for each in loss_db]
        for layer, decibels in enumerate(self.return_loss_db):
            ahead, back, crossing = place(hops[layer])
            round_trip = crossing - losses[layer] - losses[layer - 1]
            if layer == 0:
                way_back = _NO_HOP
            elif echoes[layer].reciprocal:
                way_back = (back, ahead, crossing + round_trip)
            else:
                way_back = scaled(echoes[layer].returning, round_trip)
            rho = 10 ** (-decibels / 20)
            yield Reflector(
                math.sqrt(1 - rho**2),
                1j * rho if self.paths == 1 else 1,
                way_back,
                scaled(echoes[layer].after, -losses[layer]),
                scaled(echoes[layer + 1].before, -losses[layer]),
            )
