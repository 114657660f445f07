import pytest
from files.array_samples import refused

from fastsim.files import read_toml


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "run.TOML").write_bytes(text.encode(encoding))
        return read_toml(tmp_path / "run.TOML")

    return read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    text = "[channel]\nfile = 'C:\\new\\été.npy'\nnote = \"a\\tb\"\n".replace("\n", line_end)
    assert read(text, encoding) == {"channel": {"file": "C:\\new\\été.npy", "note": "a\tb"}}


def test_a_legacy_code_page_is_accepted_only_in_comments(read):
    assert read("bits = 6  # réglé", "cp1252") == {"bits": 6}
    with refused("channel.file", "UTF-8"):
        read('[channel]\nfile = "été.npy"', "cp1252")


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        (r'file = "C:\Users\me\h.npy"', "forward slashes"),
        (r'file = "data\new.npy"', "forward slashes"),
        (r'sweep = ["runs\first.mat"]', "forward slashes"),
        ("file = \u201ch.npy\u201d", "curly quotes"),
        ("bits\u00a0= 6", "space"),
        ("```toml\nbits = 6\n```", "backticks"),
        ("gap = 0,5", "point"),
        ("resume = True", "lower case"),
        ("bits = 6\npreset = ramp\n", "line 2"),
        ("x = " + "[" * 5000, "nested"),
        ("x = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_come_with_their_fix(read, text, fix):
    with refused("run.TOML", fix):
        read(text)
