import json
import re
from pathlib import Path

import numpy as np
import pytest


def shares(text):
    """Of best digital, by the name of the row."""
    rows = re.findall(r"^([a-z ]+?)  .*bit/s/Hz +([\d.]+)%$", text, re.MULTILINE)
    return {name: float(share) for name, share in rows}


@pytest.mark.parametrize("preset", ["ramp", "direct"])
def test_the_summary_counts_the_loss_even_with_a_weak_user(run, preset):
    np.save("weak.npy", np.load("h.npy") * [[1], [1e-4]])
    text = run("--preset", preset, "--channel", "weak.npy", "--out", "a").out
    numbers, shown = json.loads(Path("a/metrics.json").read_text()), shares(text)
    at_30 = numbers["snr_db"].index(30)
    best = numbers["best_digital"]["spectral_efficiency"][at_30]
    rows = {"physical": "physical", "with loss": "power", "with taps beyond the prefix": "prefix"}
    for row, key in rows.items():
        rate = numbers[key]["spectral_efficiency"][at_30]
        assert shown[row] == pytest.approx(100 * rate / best, abs=0.051)
    assert shown["digital"] < 1 < shown["physical"] < 120
    assert all(f"{numbers['power'][key]:.1f} dB" in text for key in ("loss_db", "floor_db"))
    assert ("--preset direct" in " ".join(text.split())) == (preset == "ramp")
    assert bool(re.search("^SIM2", text, re.MULTILINE)) == (preset == "ramp")
