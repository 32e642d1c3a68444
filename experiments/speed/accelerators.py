"""What each algorithm's step becomes on a T4, an A100 and a TPU v5e. Nothing runs, so nothing is timed.

    unshare -n python experiments/speed/accelerators.py --gpu-python PYTHON --tpu-python PYTHON

Each compiler needs an environment of its own; docs/accelerators.md says how to make them.
"""

import argparse
import subprocess
import sys

TARGETS = {"t4": "gpu_python", "a100": "gpu_python", "v5e": "tpu_python"}
SIZES = "51 trials in 30 dimensions, with 300,000 evaluations each"


def print_table(target, names):
    import foreign

    import jaxode

    print(f"\n{target}: {SIZES}\n")
    print("| Algorithm | Function | Launches a step | Steps a wait | Memory, MB | Compile, s |")
    print("|---|---|---|---|---|---|")
    for name in names or ["default", *jaxode.algorithms.names()]:
        found = foreign.usual_figures(target, name)
        waits = f"{found.block}" if not found.waits else f"{found.waits} waits in each step"
        waits += "".join(f"; calls {call}" for call in found.library_calls)
        cells = [name, foreign.usual_function(name), found.launches, waits]
        print(
            f"| {' | '.join(map(str, cells))} | {found.memory / 1e6:.1f} | {found.seconds:.1f} |", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--gpu-python", default=sys.executable, help="a Python with JAX's CUDA plugin")
    parser.add_argument("--tpu-python", default=sys.executable, help="a Python with libtpu")
    parser.add_argument("--targets", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--algorithms", nargs="+", default=[], help="by default all")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    for target in arguments.targets:
        if arguments.here:
            print_table(target, arguments.algorithms)
            continue
        chosen = ["--algorithms", *arguments.algorithms] if arguments.algorithms else []
        command = [getattr(arguments, TARGETS[target]), __file__, "--here", "--targets", target, *chosen]
        done = subprocess.run(command, stderr=subprocess.PIPE, text=True)
        if done.returncode:
            raise SystemExit(done.stderr[-2000:])


if __name__ == "__main__":
    main()
