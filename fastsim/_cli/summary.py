"""The table that ends a run."""

import textwrap
from collections.abc import Iterator
from typing import Any

from fastsim.transmitter import ACCOUNTINGS, Transmitter, architecture_of, headline_index

_WIDTH = 88
_ROUNDING_ERROR = 1e-20
_VISIBLE = 5e-4  # of a rate


def summary(transmitter: Transmitter, metrics: dict[str, Any]) -> str:
    config, system = transmitter.config, transmitter.config.system
    atoms = f"{config.bits}-bit phases" if config.bits else "continuous phases"
    lines = [
        "",
        f"Preset {config.preset}: {system.ports} ports, {system.streams} streams, "
        f"{system.subcarriers} subcarriers, {'a codebook' if config.codebook.file else atoms}",
        "",
        _row("", "NMSE", "insertion loss", "atoms", "switching atoms"),
    ]
    names = architecture_of(transmitter).captions.stages
    for name, stage in zip(names, (metrics["sim1"], metrics["sim2"]), strict=True):
        loss = f"{stage['insertion_loss_db']:.1f} dB"
        counts = (f"{stage.get(key, 0):,}" for key in ("atoms", "switching_atoms"))
        lines.append(_row(name, _share(stage["nmse"]), loss, *counts))
    lines += ["", *_rates(metrics), ""]
    for note, severity in zip(metrics["notes"], metrics["note_severities"], strict=True):
        lines += textwrap.wrap(f"{severity.title()}: {note}", _WIDTH, subsequent_indent="      ")
    return "\n".join(lines)


def _rates(metrics: dict[str, Any]) -> Iterator[str]:
    levels, power = metrics["snr_db"], metrics["power"]
    shown = headline_index(levels, metrics["channel_gain_db"])
    best = metrics["best_digital"]["spectral_efficiency"][shown]
    rows = {name: name for name in ACCOUNTINGS} | {"best digital": "best_digital"}
    cyclic, linear = (metrics[key]["spectral_efficiency"][shown] for key in ("physical", "prefix"))
    if abs(linear - cyclic) > _VISIBLE * cyclic:
        rows["with taps beyond the prefix"] = "prefix"
    rows["with loss"] = "power"

    yield _row("", "leakage", "MUI", "ICI", f"rate at {levels[shown]:g} dB", "of best digital")
    for name, key in rows.items():
        link = metrics[key]
        rate = link["spectral_efficiency"][shown]
        shares = (_share(link[part]) if part in link else "" for part in ("leakage", "mui", "ici"))
        cells = _row("", *shares, f"{rate:.4g} bit/s/Hz", f"{rate / best:.1%}" if best else "-")
        yield name + cells[len(name) :]
    yield ""
    yield (
        f"Loss from the feeds to the ports: {power['loss_db']:.1f} dB, "
        f"a floor of {power['floor_db']:.1f} dB and an excess of {power['excess_db']:.1f} dB."
    )
    yield "The rate with loss is the physical one at an SNR that is lower by the excess."


def _row(name: str, *cells: str) -> str:
    widths = (9, 15, 9, 18, 16)
    return f"{name:<12}" + "".join(
        f" {c:>{width}}" for c, width in zip(cells, widths, strict=False)
    )


def _share(value: float) -> str:
    """Rounding error is shown as the zero that it stands for."""
    percent = 100 * value
    return "0%" if value < _ROUNDING_ERROR else f"{percent:.3g}%"
