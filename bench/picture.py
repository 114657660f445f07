"""The README's picture: `direct` on the built-in channel, with its field and the rate with loss.

python -m bench.picture docs/images/direct.png
"""

import argparse
import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from fastsim import _plotting
from fastsim._report import _hardware_figures, _panels, _planes
from fastsim.transmitter import Config, design, headline_index, metrics

_BELOW = 2.15  # inches, for the two plots
_DPI = 200


def draw() -> Figure:
    direct, ramp = (design(Config(name)) for name in ("direct", "ramp"))
    ours, stacks = metrics(direct), _planes.lit_planes(direct, slot=1)
    figure = _hardware_figures.hardware(stacks, room_below=_BELOW)
    height = figure.get_figheight()
    place = {
        "left": 0.075,
        "right": 0.985,
        "bottom": 0.38 / height,
        "top": (_BELOW - 0.25) / height,
    }
    power, rates = figure.subplots(1, 2, gridspec_kw=place | {"wspace": 0.2})
    _hardware_figures.power_levels(power, stacks, ours["power"])

    shown = headline_index(ours["snr_db"])
    best = ours["best_digital"]["spectral_efficiency"]
    curves = [("best digital", best, _panels.DIGITAL)]
    for label, figures, look in (
        ("direct, loss left out", ours["physical"], _plotting.curve(2)),
        ("direct, with loss", ours["power"], _plotting.curve(0) | {"linewidth": 1.6}),
        ("ramp, with loss", metrics(ramp)["power"], _plotting.curve(1)),
    ):
        rate = figures["spectral_efficiency"]
        curves.append((f"{label}: {rate[shown] / best[shown]:.1%}", rate, look))
    _panels.rate_curves(rates, ours["snr_db"], curves)
    rates.set_title(f"Sum rate, and its share of best digital at {ours['snr_db'][shown]:g} dB")
    rates.legend(loc="upper left")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the PNG to write")
    file = parser.parse_args().file
    with _plotting.style():
        png, _ = _plotting.render(draw(), _DPI)
    # A palette keeps the file small.
    palette = Image.open(io.BytesIO(png)).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    palette.save(file, optimize=True)


if __name__ == "__main__":
    main()
