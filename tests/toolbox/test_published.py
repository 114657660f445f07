"""Parts of the commands behind docs/validation.md."""

import numpy as np
import pytest

from bench import multi_user, published_doa, published_hops, published_link


def table(text):
    names, _, *rows = (line.split("|")[1:-1] for line in text.splitlines() if line.startswith("|"))
    return [dict(zip(map(str.strip, names), row, strict=True)) for row in rows]


def test_the_isac_hops(outside_data):
    errors = published_hops.relative_errors(outside_data / "isac_hops.mat")
    assert set(errors) == {"H", "Psi"}
    assert max(errors.values()) < 1e-12


def test_the_direction_of_arrival_errors(capsys):
    published_doa.main(["--trials", "10000"])
    apart = [float(row["standard errors apart"]) for row in table(capsys.readouterr().out)]
    assert len(apart) == 6
    assert max(apart) < 3


def test_three_rows_of_the_jsac_table(outside_data, capsys):
    options = ["--rows", "1", "12", "23", "--draws", "15", "--fits", "1"]
    published_link.main([str(outside_data / "jsac2023_published.csv"), *options])
    text = capsys.readouterr().out
    assert max(abs(float(z)) for row in table(text) for z in row["deviations"].split()) < 3
    assert "NMSE: better in 3 of 3 rows" in text


def test_a_wrong_jsac_row_is_counted(tmp_path, capsys):
    (tmp_path / "rows.csv").write_text("tx_layers,rx_layers,nmse,capacity\n1,1,1e-40,8\n")
    published_link.main([str(tmp_path / "rows.csv"), "--draws", "5", "--fits", "1"])
    text = capsys.readouterr().out
    assert text.count("within two standard errors in 0 of 1") == 2
    assert "NMSE: better in 0 of 1 rows" in text


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("layers", "bits", "floor"), [(4, None, 16.3), (7, None, 18.3), (7, 2, 13)]
)
def test_the_multi_user_rate(layers, bits, floor, outside_data):
    channels = np.load(outside_data / "mumiso_channels.npy")[: None if bits is None else 3]
    assert multi_user.rates(channels, layers, bits).mean() >= floor


@pytest.mark.parametrize("command", [multi_user, published_hops, published_link])
def test_a_missing_or_foreign_file_is_named(command, tmp_path, capsys):
    np.save(tmp_path / "foreign.npy", np.ones((2, 3)))
    for name in ("missing.npy", "foreign.npy"):
        with pytest.raises(SystemExit, match="2"):
            command.main([str(tmp_path / name)])
        assert name in capsys.readouterr().err
