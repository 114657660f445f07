import numpy as np
import pytest
from stacks import relative_error

import fastsim as fs
from bench import published_dft
from fastsim import files

HEADER = "atoms_per_side,thickness,pitch,layers,published_nmse_db\n"


def test_the_tu_berlin_response_follows_from_its_stored_layers(outside_data):
    """The file is from github.com/tkn-tub/SIM. No scale is fitted."""
    path = outside_data / "SIM_training_CST_single_zeta_Nx_4_28_GHz.mat"
    layers = files.load_matrices(path, variable="Upsilon")
    ports, atoms = fs.Plane.grid(4, 4), fs.Plane.grid(15, 15, 4 / 9)
    stack = fs.Stack(ports, [atoms] * 13, 12 / 13, probe=ports, area=1 / 4)
    response = stack.response(np.concatenate([np.diag(layer) for layer in layers]))
    assert relative_error(response, files.load_array(path, variable="G")) < 5e-4


def table_and_summary(tmp_path, capsys, *arguments):
    published_dft.main([*map(str, arguments), "--out", str(tmp_path / "table.md")])
    text = (tmp_path / "table.md").read_text()
    assert text in capsys.readouterr().out
    names, _, *rows = (line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|"))
    return [dict(zip(map(str.strip, names), row, strict=True)) for row in rows], text


@pytest.mark.exhaustive
def test_three_published_dft_fits_are_beaten(outside_data, tmp_path, capsys):
    source = outside_data / "dft4x4_published.csv"
    rows, text = table_and_summary(tmp_path, capsys, source, "--rows", 1, 13, 25)
    assert [float(row["published"]) for row in rows] == [-3.90, -2.04, -0.88]
    assert all(float(row["continuous"]) < float(row["published"]) for row in rows)
    assert "Continuous: better in 3 of 3 rows" in text


def test_a_lost_row_is_counted_and_the_reference_confirms_the_fit(tmp_path, capsys):
    source = tmp_path / "rows.csv"
    source.write_text(HEADER + "3,2,0.6,2,0\n3,2,0.6,2,-90\n")
    rows, text = table_and_summary(tmp_path, capsys, source)
    assert "Continuous: better in 1 of 2 rows" in text
    result = fs.fit(published_dft.Row(1, 3, 2, 0.6, 2, 0).stack(), published_dft.TARGET)
    assert float(rows[0]["continuous"]) == pytest.approx(10 * np.log10(result.nmse), abs=0.006)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n", [], "no column 'atoms_per_side'"),
        (HEADER + "3,2\n", [], "cannot read"),
        (HEADER, [], "has 0 rows"),
        (HEADER + "3,2,0.6,2,0\n", ["--rows", "0"], "counted from 1"),
        (HEADER + "3,2,0.6,2,0\n", ["--out", "rows.csv"], "exists"),
    ],
)
def test_mistakes_are_named(content, options, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text(content)
    with pytest.raises(SystemExit, match="2"):
        published_dft.main(["rows.csv", *options])
    assert message in capsys.readouterr().err
