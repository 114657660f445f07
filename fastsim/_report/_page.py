"""A page that is one file, and the ways in which it writes numbers."""

from __future__ import annotations

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from fastsim import _plotting
from fastsim._base import atomic_write, number, one_line, percent, ratio, remove_unfinished, writing
from fastsim._report import _matrices
from fastsim._version import __version__
from fastsim.transmitter import Transmitter, architecture_of, flatten

FIGURES = "figures"


def decibels(level: float, digits: int = 1) -> str:
    rounded = round(level, digits) + 0.0  # The sum has no negative zero.
    return f"{rounded:.{digits}f}\N{NO-BREAK SPACE}dB".replace("-", "\N{MINUS SIGN}")


def _states(transmitter: Transmitter) -> str:
    codebook, bits = architecture_of(transmitter).codebook, transmitter.config.bits
    if not codebook.uniform:
        return f"a codebook of {len(codebook.states)} states"
    return f"{bits}-bit phases" if bits else "continuous phases"


def embed(figure: Figure, folder: Path, name: str, dpi: int) -> dict[str, Any]:
    """Save a figure under `folder`, and return what the page needs to show it."""
    with writing(folder / FIGURES):
        (folder / FIGURES).mkdir(parents=True, exist_ok=True)
        remove_unfinished(folder / FIGURES)
    png = _plotting.save(figure, folder / FIGURES, name, dpi=dpi)
    return {
        "data": base64.b64encode(png).decode(),
        "path": f"{FIGURES}/{name}",
        "narrow": figure.get_figwidth() < _plotting.PAGE,
    }


def write_page(template: str, folder: Path, transmitter: Transmitter, **context: Any) -> None:
    """Write report.html. It comes last, so a folder that has one is complete."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, db=decibels, text=one_line)
    environment.globals.update(ratio=ratio, version=__version__)
    page = environment.get_template(template).render(
        config=transmitter.config,
        settings=list(flatten(transmitter.config.to_dict())),
        states=_states(transmitter),
        captions=architecture_of(transmitter).captions,
        corner=_matrices.corner(transmitter),
        slot=_matrices.shown_slot(transmitter),
        **context,
    )
    with atomic_write(folder / "report.html") as file:
        file.write(page.encode())
