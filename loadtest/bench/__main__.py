import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path

import psutil

from hob.bidding.kernel import COMPILED
from loadtest.bench.cases import CASES, Bench
from loadtest.bench.load import Failed
from loadtest.bench.rig import Rig
from loadtest.bench.turns import CALM, stolen_since


def main():
    parser = argparse.ArgumentParser(description="Measure the service beside its baselines.")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--seconds", type=int, default=2, help="the length of one run")
    parser.add_argument("--rounds", type=int, default=10, help="runs of each kind, taken in turns")
    parser.add_argument("--soak", type=int, default=600, help="the length of the soak in seconds, 20 or more")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    if not (shutil.which("wrk") and shutil.which("chrt") and len(os.sched_getaffinity(0)) > 1):
        sys.exit("the benchmark needs Linux, two cores and wrk (on Debian: apt-get install wrk)")
    if os.geteuid():
        print("Without root, the store can hold up the load, and the machine's stalls go unseen.\n")
    if not COMPILED:
        print("This install has no compiled kernel.\n")

    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        bench = Bench(rig.start(), options.seconds, options.rounds, options.soak)
        print("| Case | Measured | Target | |\n|---|---|---|---|")
        ran = [print_case(bench, case) for case in CASES if case in (options.cases or CASES)]
    sys.exit(not all(ran))


def print_case(bench, case):
    before = psutil.cpu_times()
    try:
        for name, figure, target, met in getattr(bench, case)():
            verdict = "" if met is None else "met" if met else "MISSED"
            print(f"| {name} | {figure} | {target} | {verdict} |", flush=True)
    except Failed as failure:
        print(f"| {case} | {failure} | | FAILED |", flush=True)
        return False
    finally:
        if (stolen := stolen_since(before)) > CALM:
            print(f"| {case} | the host took {stolen:.0%} of the cores' time | | DISTURBED |", flush=True)
    return True


if __name__ == "__main__":
    main()
