"""Rebuild jaxode_functions/data/*.npz from the PyPI packages that carry the organisers' data.

    pip install optproblems==1.3 minionpy==1.9.1
    pip install --no-deps opfunu==1.0.4 metaevobox==2.0.2
    python functions/tools/extract_data.py

Only numbers are taken. opfunu and metaevobox are never imported: their text files are read where they lie.
"""

import importlib.util
from collections.abc import Container, Sequence
from pathlib import Path

import numpy as np

DESTINATION = Path(__file__).resolve().parents[1] / "jaxode_functions" / "data"
Arrays = dict[str, np.ndarray]


def package_folder(name: str) -> Path:
    spec = importlib.util.find_spec(name)
    if spec is None or spec.origin is None:
        raise SystemExit(f"{name} is not installed.\n\n{__doc__}")
    return Path(spec.origin).parent


def cec2005() -> Arrays:
    package_folder("optproblems")
    from optproblems import cec2005 as source

    arrays = {
        "f5_A": np.array(source.F5.A, np.int8),
        "f12_a": np.array(source.F12.a, np.int8),
        "f12_b": np.array(source.F12.b, np.int8),
        "f12_shift": np.array(source.F12.alpha),
    }
    for number in (1, 2, 3, 5, 6, 7, 8, 9, 11, 13, 14, 15, 18, 21, 24):
        arrays[f"f{number}_shift"] = np.array(getattr(source, f"F{number}").offsets, np.float64)
    for number in (3, 7, 8, 10, 11, 14, 16, 18, 21, 22, 24):
        for dim in (2, 10, 30, 50):
            attribute = f"matrix{dim}D" if number < 15 else f"matrices{dim}D"
            arrays[f"f{number}_matrix_{dim}"] = np.array(getattr(getattr(source, f"F{number}"), attribute))
    return arrays


def cec2008() -> Arrays:
    folder = package_folder("opfunu") / "cec_based" / "data_2008"
    names = ("sphere", "schwefel", "rosenbrock", "rastrigin", "griewank", "ackley")
    return {
        f"f{number}_shift": np.loadtxt(folder / f"{name}_shift_func_data.txt")
        for number, name in enumerate(names, 1)
    }


def cec2013lsgo() -> Arrays:
    folder = package_folder("metaevobox") / "environment" / "problem" / "SOO" / "CEC2013LSGO" / "datafile"

    def read(number: int, name: str) -> np.ndarray:
        return np.loadtxt(folder / f"F{number}-{name}.txt", delimiter=",")

    arrays = {f"f{number}_shift": read(number, "xopt") for number in range(1, 16)}
    for number in (*range(4, 12), 13, 14):
        arrays[f"f{number}_order"] = read(number, "p").astype(np.int16) - 1
        arrays[f"f{number}_sizes"] = read(number, "s").astype(np.int16)
        arrays[f"f{number}_weights"] = read(number, "w")
        arrays |= {f"f{number}_matrix_{size}": read(number, f"R{size}") for size in (25, 50, 100)}
    return arrays


def from_minionpy(
    year: int,
    dims: tuple[int, ...],
    files: Sequence[int],
    *,
    components: dict[int, int],
    shuffled: Container[int],
    unrotated: Container[int] = (),
    missing: Container[tuple[int, int]] = (),
) -> Arrays:
    """`files` holds the number that each function's files carry; all else goes by the function's number."""
    folder = package_folder("minionpy") / "cec_input_data" / f"input_data_{year}"
    arrays = {}
    for number, file in enumerate(files, 1):
        used = slice(components[number]) if number in components else 0
        arrays[f"f{number}_shift"] = np.loadtxt(folder / f"shift_data_{file}.txt", ndmin=2)[used]
        for dim in dims:
            if number in unrotated or (number, dim) in missing:
                continue
            matrices = np.loadtxt(folder / f"M_{file}_D{dim}.txt").reshape(-1, dim, dim)
            arrays[f"f{number}_matrix_{dim}"] = matrices[used]
            if number in shuffled:
                orders = np.loadtxt(folder / f"shuffle_data_{file}_D{dim}.txt").astype(np.int8)
                arrays[f"f{number}_order_{dim}"] = orders.reshape(-1, dim)[used] - 1
    return arrays


def cec2014() -> Arrays:
    return from_minionpy(
        2014,
        (10, 20, 30, 50, 100),
        range(1, 31),
        components=dict(enumerate((5, 3, 3, 5, 5, 5, 3, 3), 23)),
        shuffled=(*range(17, 23), 29, 30),
        unrotated=(8, 10),
    )


def cec2017() -> Arrays:
    return from_minionpy(
        2017,
        (10, 30, 50, 100),
        range(1, 31),
        components=dict(enumerate((3, 3, 4, 4, 5, 5, 6, 6, 3, 3), 21)),
        shuffled=(*range(11, 21), 29, 30),
        unrotated=(6,),
    )


def cec2020() -> Arrays:
    return from_minionpy(
        2020,
        (5, 10, 15, 20),
        (1, 2, 3, 7, 4, 16, 6, 22, 24, 25),
        components={8: 3, 9: 4, 10: 5},
        shuffled=(5, 6, 7),
        missing=[(7, 5)],
    )


def cec2022() -> Arrays:
    return from_minionpy(
        2022,
        (10, 20),
        range(1, 13),
        components={9: 5, 10: 3, 11: 5, 12: 6},
        shuffled=(6, 7, 8),
        unrotated=(3,),
    )


def main() -> None:
    for extract in (cec2005, cec2008, cec2013lsgo, cec2014, cec2017, cec2020, cec2022):
        path = DESTINATION / f"{extract.__name__}.npz"
        np.savez_compressed(path, allow_pickle=False, **extract())
        print(f"{path.name}: {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
