"""The house style of every figure. Make and save figures inside `with style():`."""

import contextlib
import functools
import io
import threading
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, NullLocator

from fastsim._base import atomic_write, plain_number

COLUMN, PAGE = 3.5, 7.16  # IEEE widths, in inches

# Okabe and Ito's colours. Markers and dashes tell the curves apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)))

_BUNDLED_FONTS = ("STIXGeneral", "DejaVu Sans")
_EAST_ASIAN_FONTS = ("Noto Sans CJK", "Source Han", "WenQuanYi", "Droid Sans Fallback", "IPA")
_SETTINGS: dict[str, Any] = {
    "font.size": 8,
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,  # TrueType: publishers refuse Type 3
    "text.hinting": "no_hinting",  # quicker, and needless at these resolutions
    "savefig.dpi": 300,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # A fixed place saves measuring every tick label.
    "axes.titlepad": 4,
    "axes.labelpad": 2.5,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "image.cmap": "cividis",
    "image.interpolation": "none",
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {"major.size": 2.5, "major.width": 0.6, "major.pad": 2}.items()
    },
}
_LOCK = threading.RLock()


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Our settings in place of the user's, which come back afterwards."""
    with _LOCK, mpl.style.context(["default", {**_SETTINGS, "font.family": list(_fonts())}]):
        yield


def new_figure(width: float, height: float, *, layout: Any = "constrained") -> Figure:
    """Sizes are in inches. With `layout=None` the caller places the axes, which is quicker."""
    figure = Figure((width, height), layout=layout)
    FigureCanvasAgg(figure)
    return figure


def curve(index: int) -> dict[str, Any]:
    """The `plot` options of a figure's `index`th curve."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markerfacecolor": "white",
    }


def plain_numbers(values: Sequence[float]) -> list[str]:
    """With as many digits as it takes to tell them apart."""
    for more_digits in range(15):
        labels = [plain_number(value, more_digits) for value in values]
        if len(set(labels)) == len(set(values)):
            break
    return labels


class _PlainFormatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return plain_number(x)

    def format_ticks(self, values: list[float]) -> list[str]:
        return plain_numbers(values)


def plain_ticks(axis: Axis) -> None:
    """Call it after setting the scale."""
    axis.set_major_formatter(_PlainFormatter())
    axis.set_minor_locator(NullLocator())


def literal(text: object) -> str:
    """Users' text as a label. A character that no font here can draw is shown by its number."""
    shown = "".join(
        character if _drawable(character) else f"<U+{ord(character):04X}>"
        for character in unicodedata.normalize("NFC", str(text))
    ).replace("$", r"\$")
    # A legend leaves out the labels that begin with an underscore.
    return f" {shown}" if shown.startswith("_") else shown


def render(figure: Figure, dpi: int) -> tuple[bytes, bytes]:
    """As PNG and as PDF."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with style():
        figure.savefig(png, format="png", dpi=dpi, pil_kwargs={"compress_level": 1})
        figure.set_layout_engine("none")  # The first pass has placed everything.
        figure.savefig(pdf, format="pdf", dpi=dpi, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def save(figure: Figure, folder: Path, name: str, *, dpi: int = 300) -> bytes:
    """Write `name`.png and `name`.pdf into an existing folder, and return the PNG."""
    images = render(figure, dpi)
    for suffix, image in zip(("png", "pdf"), images, strict=True):
        with atomic_write(folder / f"{name}.{suffix}") as file:
            file.write(image)
    return images[0]


@functools.cache
def _fonts() -> tuple[str, ...]:
    installed = sorted({font.name for font in font_manager.fontManager.ttflist})
    fallbacks = [name for name in installed if name.startswith(_EAST_ASIAN_FONTS)]
    return (*_BUNDLED_FONTS, *fallbacks[:1])


@functools.cache
def _drawable(character: str) -> bool:
    if unicodedata.category(character).startswith("C"):
        return False
    paths = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _fonts())
    return any(font_manager.get_font(path).get_char_index(ord(character)) for path in paths)
