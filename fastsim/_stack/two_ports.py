"""Atoms that have their own reflections."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastsim._base import Complexes, InputError, checks, warn_of_model

_PASSIVE = 1.02  # the largest singular value that a measurement's errors explain
_RECIPROCAL = 0.05  # and the largest |S12 - S21|


class TwoPorts:
    """An atom's states as S-matrices `(states, 2, 2)`, or `(states, F, 2, 2)` over frequency.

    Each is `[[S11, S12], [S21, S22]]`, with port 1 towards the source. Atoms are reciprocal, so
    S21 serves for both directions. Give this to `fit` as its `codebook`, and `atoms[codewords]` to
    `Stack.response`.

    They are used as given. From CST, HFSS or Touchstone they are in `exp(+j omega t)`, like OFDM,
    Sionna and MATLAB's toolboxes, so a `Stack` of planes needs `conjugate=True` to take them.
    """

    def __init__(self, s: ArrayLike) -> None:
        matrices = checks.complex_array("the atoms' S-matrices", s)
        if matrices.ndim not in (3, 4) or matrices.shape[-2:] != (2, 2) or not matrices.size:
            raise InputError(
                "the atoms' S-matrices must have shape (states, 2, 2) or (states, F, 2, 2); "
                f"got {matrices.shape}"
            )
        skew = np.abs(matrices[..., 0, 1] - matrices[..., 1, 0]).max()
        if skew > _RECIPROCAL:
            warn_of_model(f"S12 and S21 differ by up to {skew:.2g}; S21 is used in both directions")
        own = matrices.copy()
        own[..., 0, 1] = own[..., 1, 0]
        warn_if_active("an atom's S-matrix", own, _PASSIVE)
        self._s, self._wideband = checks.frozen_copy(own), own.ndim == 4

    @classmethod
    def from_parameters(cls, s11: ArrayLike, s21: ArrayLike, s22: ArrayLike) -> TwoPorts:
        """From three arrays that broadcast to `(states,)` or `(states, F)`."""
        named = {"s11": s11, "s21": s21, "s22": s22}
        parts = [checks.complex_array(name, value) for name, value in named.items()]
        try:
            front, through, back = np.broadcast_arrays(*parts)
        except ValueError:
            shapes = ", ".join(str(part.shape) for part in parts)
            raise InputError(f"s11, s21 and s22 must have one shape; got {shapes}") from None
        return cls(np.stack([front, through, through, back], -1).reshape(*front.shape, 2, 2))

    @property
    def s(self) -> Complexes:
        """The S-matrices, `(*shape, [F,] 2, 2)`."""
        return self._s

    @property
    def shape(self) -> tuple[int, ...]:
        """`(states,)`, or the shape of the codewords that picked these."""
        return self._s.shape[: -3 if self._wideband else -2]

    @property
    def bands(self) -> int | None:
        """F, or None if the states are the same at every frequency."""
        return self._s.shape[-3] if self._wideband else None

    @property
    def transmission(self) -> Complexes:
        """S21, at the middle frequency if there are several."""
        through = self._s[..., 1, 0]
        return through[..., through.shape[-1] // 2] if self._wideband else through

    def reshape(self, *shape: Any) -> TwoPorts:
        places = np.empty(self.shape, bool).reshape(*shape)
        return self._with(self._s.reshape(places.shape + self._s.shape[len(self.shape) :]))

    def flipped(self) -> TwoPorts:
        """With the ports exchanged, as `Stack.reversed()` meets the same atoms."""
        return self._with(self._s[..., ::-1, ::-1])

    def __getitem__(self, index: Any) -> TwoPorts:
        """Indexed like an array of shape `shape`."""
        flat = self._s.reshape(-1, *self._s.shape[len(self.shape) :])
        try:
            places = np.arange(len(flat)).reshape(self.shape)[index]
        except IndexError as error:
            raise _NoSuchState(f"no such state among {self.shape}: {error}") from None
        return self._with(flat[places])

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("one state has no length")
        return self.shape[0]

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(
            "TwoPorts are taken only by response, propagate, fit, tolerances and plots; "
            "their numbers are in .s and .transmission"
        )

    def _with(self, s: Complexes) -> TwoPorts:
        other = object.__new__(TwoPorts)
        vars(other).update(vars(self), _s=checks.frozen_copy(s))
        return other

    def __repr__(self) -> str:
        band = f" at {self.bands} frequencies" if self._wideband else ""
        return f"<TwoPorts of shape {self.shape}{band}>"


class _NoSuchState(InputError, IndexError):
    """Also an IndexError, which is what ends a loop over the states."""


def paths_of(atoms: TwoPorts) -> Complexes:
    """`(*shape, paths)`, as the kernels take them: S21, S11 and S22, band after band."""
    return atoms.s[..., (1, 0, 1), (0, 0, 1)].reshape(*atoms.shape, 3 * (atoms.bands or 1))


def warn_if_active(name: str, s: Complexes, limit: float) -> None:
    gain = float(np.linalg.norm(s, 2, axis=(-2, -1)).max())
    if gain > limit:
        warn_of_model(
            f"{name} is not passive: its largest singular value is {gain:.6g}, so it adds power, "
            "and the reflections may not converge"
        )
