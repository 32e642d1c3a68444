"""Time jaxode and its peers, print a table and draw a figure.

    python experiments/speed/run.py [PART ...] [--out DIR]

Without a PART it measures every figure of docs/performance.md. It needs the `bench` extra and an
otherwise idle machine. Figures are kept in DIR by device and JAX version, and the table has a column for
each. With a GPU, the same command times the JAX libraries on it.
"""

import argparse
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import answer
import cold
import warm
from figures import Figure
from peers import CORES, worker_pool

OF_THE_MANUAL = {
    "studies": answer.studies,
    "first-calls": answer.first_calls,
    "headline": warm.headline,
    "shapes": warm.shapes,
    "adaptive": warm.adaptive,
    "small-trial": cold.small_trial,
}
PARTS = OF_THE_MANUAL | {
    "release": answer.since_the_release,
    "opposition": warm.algorithms,
    "scaling": warm.scaling,
    "starting": cold.starting,
    "memory": cold.memory,
}
LIBRARIES = ("jaxode", "jax", "numpy", "scipy", "pygmo", "minionpy", "evosax", "mutax")


def measure(parts: list[str], out: Path) -> None:
    import jax

    device = jax.devices()[0].device_kind
    path = out / f"{device.replace(' ', '-').replace('/', '-')}-jax-{jax.__version__}.json"
    stored: dict[str, Any] = json.loads(path.read_text()) if path.exists() else {"parts": {}}
    stored |= {"format": 1, "device": device, "cores": CORES, "versions": {n: version(n) for n in LIBRARIES}}
    with worker_pool() as pool:
        for part in parts:
            figures = [f._replace(samples=[float(f"{s:.4g}") for s in f.samples]) for f in PARTS[part](pool)]
            print(*(f"{figure.name}: {figure}" for figure in figures), sep="\n", flush=True)
            stored["parts"][part] = figures
            path.write_text(json.dumps(stored) + "\n")


def columns(out: Path) -> dict[str, dict[str, Figure]]:
    runs = [json.loads(path.read_text()) for path in out.glob("*-jax-*.json")]
    runs.sort(key=lambda run: (run["device"], [int(n) for n in run["versions"]["jax"].split(".")[:2]]))
    return {
        f"jax {run['versions']['jax']}, {run['device']}": {
            row[0]: Figure(*row) for part in PARTS for row in run["parts"].get(part, ())
        }
        for run in runs
    }


def table(found: dict[str, dict[str, Figure]]) -> str:
    names = dict.fromkeys(name for column in found.values() for name in column)
    rows = [["Median (range)", *found], ["---"] * (1 + len(found))]
    rows += [[name, *(str(column.get(name, "")) for column in found.values())] for name in names]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def draw(found: dict[str, dict[str, Figure]], path: Path) -> None:
    from matplotlib.figure import Figure as Canvas

    names = list(dict.fromkeys(name for column in found.values() for name in column if " against " in name))
    canvas = Canvas(figsize=(8, 1.4 + 0.36 * len(names)), layout="constrained")
    axes = canvas.subplots()
    for index, (label, column) in enumerate(found.items()):
        shown = {names.index(name): figure for name, figure in column.items() if name in names}
        places = [row + 0.22 * (index - (len(found) - 1) / 2) for row in shown]
        spread = [
            [f.median - min(f.samples) for f in shown.values()],
            [max(f.samples) - f.median for f in shown.values()],
        ]
        axes.errorbar(
            [f.median for f in shown.values()], places, xerr=spread, fmt="o", markersize=4, label=label
        )
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(names)), [name.replace("`", "") for name in names])
    axes.set(
        xscale="log",
        xlabel="times as fast as the peer (median and range)",
        ylim=(len(names) - 0.5, -0.5),
    )
    axes.xaxis.set_major_formatter("{x:g}x")
    axes.grid(axis="x", alpha=0.3)
    axes.legend(loc="lower right")
    canvas.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)} (default: the first six)"
    )
    parser.add_argument("--out", type=Path, default=Path("results/speed"), metavar="DIR")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    measure(options.parts or list(OF_THE_MANUAL), options.out)
    found = columns(options.out)
    print("\n" + table(found))
    if any(" against " in name for column in found.values() for name in column):
        draw(found, options.out / "speed.png")
        print(f"\nThe figure is {options.out / 'speed.png'}.")


if __name__ == "__main__":
    main()
