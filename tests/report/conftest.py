import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from fastsim import _plotting


class Page(HTMLParser):
    """A report.html: its tags, links, visible text, table rows and embedded images."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.tags, self.links, self.rows, self._parts = folder, [], [], [], []
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self._in_cell = False
        self.feed(self.source)
        self.text = " ".join("".join(self._parts).split())
        self.rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self._parts.append(data)
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, start):
        return next(row[1:] for row in self.rows if row[0].startswith(start))

    def check_figures(self, names):
        """Exactly these are embedded, and saved as PNG and as PDF with TrueType fonts."""
        assert all(link.startswith("data:") for link in self.links)
        embedded = [
            base64.b64decode(link.partition(",")[2]) for link in self.links if "png" in link[:20]
        ]
        figures = self.folder / "figures"
        assert len(list(figures.iterdir())) == 2 * len(names)
        assert sorted(embedded) == sorted((figures / f"{name}.png").read_bytes() for name in names)
        for name in names:
            pdf = (figures / f"{name}.pdf").read_bytes()
            assert b"/FontFile2" in pdf
            assert b"/Type3" not in pdf
        for png in embedded:
            image = Image.open(io.BytesIO(png))
            assert round(image.width / image.info["dpi"][0], 1) in (
                _plotting.COLUMN,
                round(_plotting.PAGE, 1),
            )
            grey = np.asarray(image.convert("L"))
            assert grey.min() < 50
            edges = (grey[0], grey[-1], grey[:, 0], grey[:, -1])
            assert all(edge.min() > 200 for edge in edges), "something is cut off"


@pytest.fixture(scope="session")
def read_page():
    return Page
