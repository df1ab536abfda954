"""What a type checker tells a user of the package."""

import re
import subprocess
import sys

from support import ROOT

# Each line marked "wrong" must be rejected, and no other.
PROGRAM = """\
import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
import cqp

def solve(H: npt.ArrayLike, g: npt.ArrayLike) -> cqp.Result:
    return cqp.solve_qp(H, g, A=H, c_l=g)

result = cqp.solve_qp(sp.eye_array(2), np.ones(2), A=[[1, 2.5]], c_l=0, x_u=[1, None], callback=print)
total: float = result.obj + float(result.x[0]) + result.inform.time.clock_total
control = cqp.Control(maxit=3)
control.stop_abs_p = 1e-3
solver = cqp.Solver(cqp.Problem(None, [1.0], x_l=0), control=control, atol=1e-6)
solver.update(g=np.ones(1), x_l=None)
statuses: list[cqp.Status] = [each.status for each in cqp.solve_batch([solver.problem], maxit=5)]
x = np.zeros(1, np.float32)
cqp.cqp_solve_qp(cqp.Data(), 1, 0, 0, None, x, 0, 0, None, None, None, x, x, x, None, None, x, None, None)

cqp.solve_qp({"H": 1}, [1.0])  # wrong
cqp.Problem(None, [1.0], lb=0)  # wrong
cqp.solve_qp(None, [1.0], atoll=1e-6)  # wrong
cqp.solve_qp(None, [1.0], maxit=1.5)  # wrong
cqp.solve_qp(None, [1.0], triangle="left")  # wrong
cqp.Control(max_it=3)  # wrong
control.max_it = 3  # wrong
control.crossover = "yes"  # wrong
solver.update(q=[1.0])  # wrong
result.inform.iterations  # wrong
name: str = result.x  # wrong
cqp.solve  # wrong
"""


def test_a_wrong_type_or_a_misspelt_name_fails_type_checking(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, "-m", "mypy", "--strict", "--cache-dir", ROOT / ".mypy_cache", "program.py"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    rejected = {int(line) for line in re.findall(r"program.py:(\d+): error", report)}
    assert rejected == {k for k, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}, (
        report
    )


def test_the_package_never_names_any():
    sources = list((ROOT / "python/cqp").glob("*.py*"))
    assert sources and not [
        path.name for path in sources if re.search(r"\bAny\b[\],]|import.*\bAny\b", path.read_text())
    ]
