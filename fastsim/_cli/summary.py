"""The table that ends a run."""

import textwrap
from typing import Any

from fastsim.transmitter import Config
from fastsim.transmitter._transmitter import ACCOUNTINGS

_SNR_DB = 30
_WIDTH = 88


def summary(config: Config, metrics: dict[str, Any]) -> str:
    system = config.system
    atoms = f"{config.bits}-bit phases" if config.bits else "continuous phases"
    lines = [
        "",
        f"Preset {config.preset}: {system.ports} ports, {system.streams} streams, "
        f"{system.subcarriers} subcarriers, {'a codebook' if config.codebook.file else atoms}",
        "",
        _row("", "NMSE", "insertion loss", "atoms", "switching atoms"),
    ]
    for name in ("sim1", "sim2"):
        stage = metrics[name]
        loss = f"{stage['insertion_loss_db']:.1f} dB"
        counts = (f"{stage.get(key, 0):,}" for key in ("atoms", "switching_atoms"))
        lines.append(_row(name.upper(), _share(stage["nmse"]), loss, *counts))

    levels = metrics["snr_db"]
    shown = min(range(len(levels)), key=lambda index: abs(levels[index] - _SNR_DB))
    digital = metrics["digital"]["spectral_efficiency"][shown]
    lines += ["", _row("", "leakage", "MUI", "ICI", f"rate at {levels[shown]:g} dB", "of digital")]
    for name in ACCOUNTINGS:
        link = metrics[name]
        rate = link["spectral_efficiency"][shown]
        shares = (_share(link[key]) for key in ("leakage", "mui", "ici"))
        relative = f"{rate / digital:.1%}" if digital else "-"
        lines.append(_row(name, *shares, f"{rate:.4g} bit/s/Hz", relative))
    lines.append("")
    for note in metrics["notes"]:
        lines += textwrap.wrap(f"Note: {note}", _WIDTH, subsequent_indent="      ")
    return "\n".join(lines)


def _row(name: str, *cells: str) -> str:
    widths = (9, 15, 9, 18, 11)
    return f"{name:<9}" + "".join(f" {c:>{width}}" for c, width in zip(cells, widths, strict=False))


def _share(value: float) -> str:
    """Rounding error is shown as the zero that it stands for."""
    percent = 100 * value
    return "0%" if value < 1e-20 else f"{percent:.3g}%"
