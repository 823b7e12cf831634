"""Run the benchmarks that are named, or all of them."""

import argparse
import csv
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks._timing import comparisons


def main() -> None:
    known = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the rates here")
    parser.add_argument("--growth", action="store_true", help="only show how time and memory grow")
    options = parser.parse_args()
    if unknown := sorted(set(options.names) - set(known)):
        parser.error(f"unknown benchmark {unknown[0]!r}; choose from {', '.join(known)}")

    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before numpy loads
    if options.growth:
        from benchmarks._growth import table

        print(*table(), sep="\n")
        return
    rows = [["name", "peer", "ours_per_second", "peer_per_second", "ratio"]]
    for name in options.names or known:
        # A process for each: cimba cannot compile its model once other kernels have been loaded.
        with ProcessPoolExecutor(1) as pool:
            found = pool.submit(comparisons, name).result()
        for peer, ours, theirs in found:
            print(
                f"{name}: {ours:,.0f} a second, {ours / theirs:,.2f} times {peer} ({theirs:,.0f})"
            )
            rows.append([name, peer, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.3f}"])
            if options.csv:  # after each one, so that a later failure loses nothing
                options.csv.parent.mkdir(parents=True, exist_ok=True)
                with options.csv.open("w", newline="", encoding="utf-8") as file:
                    csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
