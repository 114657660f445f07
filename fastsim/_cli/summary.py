"""The table that ends a run."""

import textwrap
from typing import Any

from fastsim.transmitter import ACCOUNTINGS, Config, headline_index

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
    shown = headline_index(levels, metrics["channel_gain_db"])
    digital = metrics["best_digital"]["spectral_efficiency"][shown]
    lines += [
        "",
        _row("", "leakage", "MUI", "ICI", f"rate at {levels[shown]:g} dB", "of best digital"),
    ]
    for name in ACCOUNTINGS:
        link = metrics[name]
        rate = link["spectral_efficiency"][shown]
        shares = (_share(link[key]) for key in ("leakage", "mui", "ici"))
        relative = f"{rate / digital:.1%}" if digital else "-"
        lines.append(_row(name, *shares, f"{rate:.4g} bit/s/Hz", relative))
    power = metrics["power"]
    for name, rates in (("with loss", power), ("best digital", metrics["best_digital"])):
        rate = rates["spectral_efficiency"][shown]
        relative = f"{rate / digital:.1%}" if digital else "-"
        lines.append(_row(name, "", "", "", f"{rate:.4g} bit/s/Hz", relative))
    lines += [
        "",
        f"Loss from the feeds to the ports: {power['loss_db']:.1f} dB, "
        f"against a floor of {power['floor_db']:.1f} dB",
        "",
    ]
    for note, severity in zip(metrics["notes"], metrics["note_severities"], strict=True):
        lines += textwrap.wrap(f"{severity.title()}: {note}", _WIDTH, subsequent_indent="      ")
    return "\n".join(lines)


def _row(name: str, *cells: str) -> str:
    widths = (9, 15, 9, 18, 16)
    return f"{name:<12}" + "".join(
        f" {c:>{width}}" for c, width in zip(cells, widths, strict=False)
    )


def _share(value: float) -> str:
    """Rounding error is shown as the zero that it stands for."""
    percent = 100 * value
    return "0%" if value < 1e-20 else f"{percent:.3g}%"
