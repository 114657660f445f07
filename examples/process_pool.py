"""Fit one stack from several seeds in a process pool. Stacks and results travel by pickle."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import fastsim as fs


def main() -> None:
    ports = fs.Plane.grid(2, 2)
    stack = fs.Stack(ports, [fs.Plane.grid(4, 4)] * 4, probe=ports)
    target = np.fft.fft(np.eye(4))

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        # One thread a fit, since the processes already fill the cores.
        jobs = [
            pool.submit(fs.fit, stack, target, bits=4, seed=seed, threads=1) for seed in range(4)
        ]
        results = [job.result() for job in jobs]

    print("NMSE by seed:", ", ".join(f"{result.nmse:.2%}" for result in results))
    assert np.array_equal(results[0].phases, fs.fit(stack, target, bits=4, seed=0).phases)


if __name__ == "__main__":
    main()
