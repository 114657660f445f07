"""Our hops against another project's stored ones: python -m bench.published_hops MAT

The file is channel_K4_Nt32_M49_L3_Monte10.mat of github.com/NCT29032005/Secrecy-SIM-ISAC.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

import fastsim as fs


def relative_errors(path: Path) -> dict[str, float]:
    """The worst over the file's draws, of the kernels' products and not only of the formula."""
    atoms = fs.Plane(fs.Plane.grid(7, 7).positions + 1.5)
    stacks = {
        "H": fs.Stack(fs.Plane.grid(32, 1), [atoms], 5 / 3),
        "Psi": fs.Stack(atoms, [atoms], 5 / 3),
    }
    with path.open("rb") as file:
        draws = loadmat(file, simplify_cells=True)["all_channels"]
    errors = {}
    for name, stack in stacks.items():
        ours = stack.response(np.zeros(stack.size))
        errors[name] = max(np.linalg.norm(ours - d[name]) / np.linalg.norm(d[name]) for d in draws)
    return errors


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.published_hops", description=__doc__)
    parser.add_argument("mat", type=Path, help="a cell all_channels of structs with H and Psi")
    path = parser.parse_args(arguments).mat
    try:
        errors = relative_errors(path)
    except KeyError as error:
        parser.error(f"{path} has no {error}")
    except (OSError, ValueError, MatReadError) as error:
        parser.error(f"cannot use {path}: {error}")
    for name, error in errors.items():
        print(f"{name}: a relative error of {error:.1e}")


if __name__ == "__main__":
    main()
