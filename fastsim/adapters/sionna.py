"""A designed transmitter in the place of Sionna's precoder and `OFDMModulator`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import Complexes, InputError, checks, import_extra
from fastsim.transmitter import ACCOUNTINGS, Transmitter, architecture_of, in_use, warn_of_mismatch

if TYPE_CHECKING:
    import torch
    from sionna.phy import ofdm
else:
    ofdm = import_extra("sionna.phy.ofdm", "sionna")
    torch = import_extra("torch", "sionna")

__all__ = ["SimTransmitter", "channel_from_response"]


def channel_from_response(
    response: Any,
    *,
    batch: int | None = None,
    time: int | None = None,
    resource_grid: ofdm.ResourceGrid | None = None,
) -> Complexes:
    """One channel `(K, users, ports)` of a frequency response, for `system.dc="centre"`.

    `response` is `[batch, rx, rx_ant, tx, tx_ant, time, fft]`, with one transmitter. Each receive
    antenna is a user. `batch` and `time` pick an entry, and are needed where there are several.

    With `resource_grid`, its guard carriers and null DC are set to zero, which makes them the
    design's guards. The response may then hold the effective subcarriers alone.

    The channel is in exp(+j omega t), as the presets direct, ramp and tiled are. A `Stack` of your
    own needs `conjugate=True` to meet it.
    """
    if isinstance(response, torch.Tensor):
        response = _to_numpy(response)
    values = checks.numeric_array("the response", response)
    if values.ndim != 7 or values.shape[3] != 1 or not values.size:
        raise InputError(
            "the response must have shape [batch, rx, rx_ant, 1, tx_ant, time, fft], with one "
            f"transmitter; got {list(values.shape)}"
        )
    chosen = values[_index("batch", batch, values.shape[0])]
    chosen = chosen[:, :, 0, :, _index("time", time, values.shape[5])]
    channel = chosen.reshape(-1, *chosen.shape[2:]).transpose(2, 0, 1)
    channel = checks.complex_array("the response", channel.copy())
    if resource_grid is None:
        return channel
    carrying = _carrying(resource_grid)
    if len(channel) not in (len(carrying), carrying.sum()):
        raise InputError(
            f"the response has {len(channel)} subcarriers, but the resource grid has "
            f"{len(carrying)}, of which {carrying.sum()} are effective"
        )
    guarded = np.zeros((len(carrying), *channel.shape[1:]), complex)
    guarded[carrying] = channel[carrying] if len(channel) == len(carrying) else channel
    return guarded


class SimTransmitter(torch.nn.Module):
    """Turns the output of `ResourceGridMapper` into the input of a time-domain channel.

    It maps `[batch..., 1, streams, symbols, fft]` to `[batch..., 1, ports, samples]`, in the same
    precision and on the same device. Symbols of unit power radiate a power of 1 a sample, summed
    over the ports, so Sionna's noise power `no` is `10 ** (-snr_db / 10)`.

    Sionna is in exp(+j omega t), so a design with `hardware.conjugate=false` draws a warning.
    """

    def __init__(
        self,
        transmitter: Transmitter,
        resource_grid: ofdm.ResourceGrid,
        *,
        accounting: str = "physical",
    ) -> None:
        super().__init__()
        architecture_of(transmitter)
        _require_same_system(transmitter, resource_grid)
        warn_of_mismatch(transmitter.config)
        self._transmitter = transmitter
        self._accounting = checks.choice("accounting", accounting, ACCOUNTINGS)
        system = transmitter.config.system
        self._shape = (1, system.streams, resource_grid.num_ofdm_symbols, system.subcarriers)

    def forward(self, grid: torch.Tensor) -> torch.Tensor:
        if not isinstance(grid, torch.Tensor):
            raise InputError(f"the grid must be a torch.Tensor, not {type(grid).__name__}")
        has_tangent = torch.autograd.forward_ad.unpack_dual(grid).tangent is not None
        if has_tangent or (grid.requires_grad and torch.is_grad_enabled()):
            raise InputError(
                "SimTransmitter passes no gradients; detach the grid, or use torch.no_grad()"
            )
        values = _to_numpy(grid)
        checks.require_last_axes(
            "the grid", values, self._shape, "transmitters by streams by OFDM symbols by fft_size"
        )
        blocks = self._transmitter.transmit(
            np.moveaxis(values, -3, -1), accounting=self._accounting
        )
        *leading, symbols, samples, ports = blocks.shape
        stream = blocks.reshape(*leading, symbols * samples, ports).mT
        double = grid.dtype in (torch.complex128, torch.float64)
        dtype = np.complex128 if double else np.complex64
        return torch.from_numpy(np.ascontiguousarray(stream, dtype)).to(grid.device)


def _to_numpy(tensor: torch.Tensor) -> Complexes:
    return tensor.detach().cpu().to(torch.complex128).numpy(force=True)


def _index(name: str, index: int | None, size: int) -> int:
    if index is None and size > 1:
        raise InputError(
            f"the response's {name} axis has {size} entries, and a design is for one channel; "
            f"pass {name}= from 0 to {size - 1}"
        )
    return 0 if index is None else checks.integer(name, index, 0, size - 1)


def _carrying(grid: ofdm.ResourceGrid) -> NDArray[np.bool_]:
    """Which subcarriers are neither guards nor a null DC."""
    if not isinstance(grid, ofdm.ResourceGrid):
        raise InputError(f"expected Sionna's ResourceGrid, not {type(grid).__name__}")
    return np.isin(np.arange(grid.fft_size), np.asarray(grid.effective_subcarrier_ind))


def _require_same_system(transmitter: Transmitter, grid: ofdm.ResourceGrid) -> None:
    config, carrying = transmitter.config, _carrying(grid)
    if config.system.dc != "centre":
        raise InputError(
            'Sionna puts DC in the centre, and this design has system.dc="first"; '
            'design it with system.dc="centre"'
        )
    if grid.num_tx != 1:
        raise InputError(f"the resource grid must have num_tx=1, not {grid.num_tx}")
    for key, name in (
        ("system.subcarriers", "fft_size"),
        ("system.cp", "cyclic_prefix_length"),
        ("system.streams", "num_streams_per_tx"),
    ):
        if config[key] != getattr(grid, name):
            raise InputError(
                f"the design has {key}={config[key]}, but the resource grid has "
                f"{name}={getattr(grid, name)}; make them equal"
            )
    if len(lost := np.flatnonzero(carrying & ~in_use(transmitter.channel))):
        raise InputError(
            f"the resource grid uses subcarrier {lost[0]}, but it is a guard of the design and "
            "carries nothing; pass this resource_grid to channel_from_response"
        )
