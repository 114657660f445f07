import pytest

from fastsim.files import read_codebook


@pytest.fixture
def read(tmp_path):
    """Reads an atom from texts, which it saves as 0.csv, 1.csv and so on."""

    def read(*texts, **options):
        paths = [tmp_path / f"{index}.csv" for index in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, encoding="utf-8")
        return read_codebook(paths, **{"carrier_hz": 28e9} | options)

    return read
