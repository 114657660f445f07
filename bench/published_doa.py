"""Direction of arrival through a fitted 2 x 2 DFT: python -m bench.published_doa

The figures are those of An et al., "Two-Dimensional Direction-of-Arrival Estimation Using Stacked
Intelligent Metasurfaces" (arXiv 2402.08224), Fig. 9a, as their repository
github.com/jiancheng-an/JSAC-2024-SIM-DOA-estimation holds them.
"""

import argparse

import numpy as np

import fastsim as fs
from bench.table import markdown_table

PUBLISHED = {10: (0.0172, 0.0151), 20: (0.0068, 0.0074), 30: (0.0055, 0.0058)}  # SNR: MSE in x, y
PUBLISHED_TRIALS = 1000
SHIFTS = 4  # snapshots along each axis
ENDS = fs.Plane.grid(2, 2)
INDICES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])  # of each antenna, along x and y


def fitted_dft() -> np.ndarray:
    stack = fs.Stack(ENDS, [fs.Plane.grid(11, 11)] * 7, 9 / 7, probe=ENDS)
    dft = np.fft.fft(np.eye(2))
    result = fs.fit(stack, np.kron(dft, dft), effort=0.3, dtype="complex64")
    return result.gain * stack.response(result.phases)


def squared_errors(
    response: np.ndarray, snr_db: float, trials: int, rng: np.random.Generator
) -> np.ndarray:
    """`(trials, 2)`, of the electrical angles in units of pi."""
    angles = rng.uniform(-0.7, 0.7, (trials, 2))
    # Each snapshot tilts the input by a fraction of a DFT bin.
    shifts = np.indices((SHIFTS, SHIFTS)).reshape(2, -1).T / SHIFTS
    outputs = np.exp(1j * np.pi * (angles[:, None] - shifts) @ INDICES.T) @ response.T
    outputs += rng.normal(0, np.sqrt(10 ** (-snr_db / 10) / 2), (*outputs.shape, 2)) @ [1, 1j]
    looks = ((shifts[:, None] + INDICES).reshape(-1, 2) + 1) % 2 - 1
    return (looks[np.abs(outputs).reshape(trials, -1).argmax(axis=1)] - angles) ** 2


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.published_doa", description=__doc__)
    parser.add_argument("--trials", type=int, default=100_000, help="default: 100000")
    trials = parser.parse_args(arguments).trials
    if trials < 2:
        parser.error("--trials must be at least 2")
    response, rng, rows = fitted_dft(), np.random.default_rng(0), []
    for snr_db, published in PUBLISHED.items():
        errors = squared_errors(response, snr_db, trials, rng)
        for axis, theirs, ours in zip("xy", published, errors.T, strict=True):
            sampling = ours.std(ddof=1) * np.sqrt(1 / trials + 1 / PUBLISHED_TRIALS)
            rows.append(
                {
                    "SNR (dB)": str(snr_db),
                    "axis": axis,
                    "published MSE": f"{theirs:.4f}",
                    "our MSE": f"{ours.mean():.4f}",
                    "standard errors apart": f"{abs(ours.mean() - theirs) / sampling:.1f}",
                }
            )
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
