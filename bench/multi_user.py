"""Sum rates from one call to `fit`: python -m bench.multi_user NPY

The scenario is that of github.com/JianchengAn/SIM-2-MUMISO, which stores no results: four ports,
layers of 10 x 10 in a thickness of 5 wavelengths, and fed power 119 dB above the noise.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import fastsim as fs
from bench.table import markdown_table

SNR_DB = 119
PORTS, ATOMS = fs.Plane.grid(4, 1), fs.Plane.grid(10, 10)
CASES = ((4, None), (7, None), (4, 2), (7, 2))  # layers, bits


def stack_of(layers: int) -> fs.Stack:
    return fs.Stack(PORTS, [ATOMS] * layers, 5 / layers)


def rates(channels: np.ndarray, layers: int, bits: int | None, effort: float = 1.0) -> np.ndarray:
    """Of each draw, by the reference, so that the engine does not mark its own work."""
    result = fs.fit(stack_of(layers), fs.SumRate(channels, snr_db=SNR_DB), bits=bits, effort=effort)
    phases = result.phases if bits is None else fs.reference.quantize(result.phases, bits)
    first, between = (
        fs.reference.hop(plane.positions, ATOMS.positions, 5 / layers, 0.25)
        for plane in (PORTS, ATOMS)
    )
    hops = [first, *[between] * (layers - 1)]
    links = channels @ np.array([fs.reference.response(hops, one) for one in phases])
    return np.log2(1 + fs.sinr(links, SNR_DB, result.powers)).sum(axis=1)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.multi_user", description=__doc__)
    parser.add_argument("npy", type=Path, help="(draws, 4 users, 100 atoms), path loss included")
    parser.add_argument("--effort", type=float, default=1.0, help="of each fit; default: 1")
    options = parser.parse_args(arguments)
    rows = []
    try:
        channels = fs.files.load_array(options.npy)
        if channels.shape[1:] != (4, 100):
            parser.error(f"{options.npy} has shape {channels.shape}, not (draws, 4, 100)")
        for layers, bits in CASES:
            began = time.process_time()
            each = rates(channels, layers, bits, options.effort)
            rows.append(
                {
                    "layers": str(layers),
                    "phases": "continuous" if bits is None else f"{bits} bits",
                    "mean rate (bit/s/Hz)": f"{each.mean():.2f}",
                    "worst draw": f"{each.min():.2f}",
                    "largest hop gain": f"{stack_of(layers).hop_gains().max():.2f}",
                    "CPU seconds a draw": f"{(time.process_time() - began) / len(each):.2f}",
                }
            )
    except fs.InputError as error:
        parser.error(str(error))
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
