"""Time the reading of a large MPS file, beside HiGHS."""

import tempfile
import timeit
from pathlib import Path

import highspy
import numpy as np
import problems

import cqp


def read_with_highs(path: Path) -> None:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "svm.mps"
        cqp.write(cqp.Problem(**vars(problems.svm(np.random.default_rng(0), 5.4))), path)
        ours, theirs = (
            min(timeit.repeat(lambda read=read: read(path), number=1, repeat=3))
            for read in (cqp.read, read_with_highs)
        )
        megabytes = path.stat().st_size / 1e6
        print(f"{megabytes:.0f} MB: cqp {ours:.2f} s, HiGHS {theirs:.2f} s, ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
