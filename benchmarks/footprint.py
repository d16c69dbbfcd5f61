"""Print the peak memory of one workload, in bytes: python footprint.py NAME SIZE STEPS."""

import resource
import sys
from pathlib import Path

import workloads

import epicell


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage starts from the parent's peak.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(name: str, size: int, steps: int) -> None:
    if name == "lattice":
        model = workloads.resized("lattice-sis", size)
    elif name == "life":
        model, steps = workloads.life(size), 100 * steps
    else:
        model = workloads.town(size) if name == "town" else workloads.costa_rica()
    if model is not None:
        epicell.simulate(model, until=steps, seed=1, threads=1).dataset.load()
        print(peak_bytes())


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
