import matplotlib as mpl
import pytest

from fastsim import _plotting
from fastsim._base import percent

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "text", ["$x^$", r"a\$b\nope$", "_first", "<a&b>", "café", "信道", "a\0\udcff"]
)
def test_users_text_is_drawn_as_text(text, tmp_path):
    with _plotting.style():
        figure = _plotting.new_figure(_plotting.COLUMN, 1.5)
        axes = figure.subplots()
        axes.plot([0, 1], label=_plotting.literal(text))
        (label,) = axes.legend().get_texts()
        _plotting.save(figure, tmp_path, "label")
    drawn, is_math = label._preprocess_math(label.get_text())
    assert not is_math
    assert all(character in drawn or f"{ord(character):04X}" in drawn for character in text)
    assert not text.isascii() or not text.isprintable() or drawn.strip() == text


def test_the_users_settings_neither_matter_nor_change(tmp_path):
    def draw():
        with _plotting.style():
            figure = _plotting.new_figure(_plotting.COLUMN, 1.5)
            figure.subplots().plot([0, 1])
            return _plotting.save(figure, tmp_path, "line")

    plain = draw()
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight", "pdf.fonttype": 3}):
        before = dict(mpl.rcParams.copy())
        assert draw() == plain
        assert dict(mpl.rcParams.copy()) == before


def test_curves_differ_without_colour():
    looks = [_plotting.curve(index) for index in range(40)]
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == len(looks)


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0.0129, "1.29%"),
        (1e-31, "0%"),
        (2.5e-9, "2.5·10⁻⁷%"),
        (0.99996, "100%"),
        (float("nan"), "n/a"),
    ],
)
def test_shares(share, text):
    assert percent(share) == text
