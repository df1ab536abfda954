"""What more cores would give one factorisation, by the critical-path model that the log reports."""

import argparse
import contextlib
import io
import re
from pathlib import Path

import problems

import cqp

CORES = 2, 16, 64


def modelled(problem: cqp.Problem, cores: int) -> str:
    """The speed-up over one core, or a dash if the factor is not in supernodes or is too small to share."""
    with contextlib.redirect_stdout(io.StringIO()) as log:
        problem.solve(threads=cores, maxit=0, method="active-set", control=cqp.Control(print_level=2))
    found = re.search(r"modelled speed-up of (\S+)", log.getvalue())
    return found[1] if found else "-"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="problems, beside the families")
    files = [(file.stem, lambda file=file: problems.load(file)) for file in parser.parse_args().files]
    print(f"{'cores':18}", *(f"{cores:6}" for cores in CORES))
    for name, make in [*problems.families(), *files]:
        problem = cqp.Problem(**vars(make()))
        print(f"{name:18}", *(f"{modelled(problem, cores):>6}" for cores in CORES))
