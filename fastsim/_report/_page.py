"""A page that is one file, with its figures saved beside it too."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fastsim._base import atomic_write, number, one_line, percent, ratio, remove_unfinished, writing
from fastsim._report import _matrices
from fastsim._report._painters import Picture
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


def _embed(picture: Picture, folder: Path, name: str) -> dict[str, Any]:
    """Save a figure under `folder`, and return what the page needs to show it."""
    for suffix, image in (("png", picture.png), ("pdf", picture.pdf)):
        with atomic_write(folder / FIGURES / f"{name}.{suffix}") as file:
            file.write(image)
    data = base64.b64encode(picture.png).decode()
    return {"data": data, "path": f"{FIGURES}/{name}", "narrow": picture.narrow}


def write_page(
    template: str,
    folder: Path,
    transmitter: Transmitter,
    pictures: Iterable[tuple[str, Picture]],
    **context: Any,
) -> None:
    """Write the figures and report.html. That comes last, so a folder that has one is complete."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, db=decibels, text=one_line)
    environment.globals.update(ratio=ratio, version=__version__)
    layout = environment.get_template(template)
    with writing(folder / FIGURES):
        (folder / FIGURES).mkdir(parents=True, exist_ok=True)
        remove_unfinished(folder / FIGURES)
    design = architecture_of(transmitter)
    page = layout.render(
        figures={name: _embed(picture, folder, name) for name, picture in pictures},
        stacks=[part.name for part in design.parts],
        config=transmitter.config,
        settings=list(flatten(transmitter.config.to_dict())),
        states=_states(transmitter),
        captions=design.captions,
        window=_matrices.window(transmitter),
        slot=_matrices.shown_slot(transmitter),
        **context,
    )
    with atomic_write(folder / "report.html") as file:
        file.write(page.encode())
