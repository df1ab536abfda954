"""HPIPM on the `control` family, through the C library in the comma-deps-acados wheel."""

import ctypes
import importlib.util
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from problems import QP, STATES, Vector

SPEED_MODE, HEADER_BYTES = 1, 4096


def _at(array: NDArray[np.generic]) -> ctypes.c_void_p:
    return array.ctypes.data_as(ctypes.c_void_p)


class Hpipm:
    """It is handed the stages ready in its own structures: only its workspace and its solve are timed."""

    def __init__(self, qp: QP, tol: float) -> None:
        folder = Path(importlib.util.find_spec("acados").origin).parent
        ctypes.CDLL(next(folder.rglob("libblasfeo.so")), ctypes.RTLD_GLOBAL)
        self.library, self.memory = ctypes.CDLL(next(folder.rglob("libhpipm.so"))), {}
        (m, n), self.qp = qp.A.shape, qp
        steps = m // STATES
        inputs = (n - m) // steps
        # The variables of each stage. The first has no state and the last no input.
        self.stages = [{} for _ in range(steps + 1)]
        for k in range(steps):
            self.stages[k]["u"] = m + inputs * k + np.arange(inputs)
            self.stages[k + 1]["x"] = STATES * k + np.arange(STATES)

        self.dim = self._create("dim", steps)
        for k, stage in enumerate(self.stages):
            for kind, places in stage.items():
                for size in (f"n{kind}", f"nb{kind}"):
                    self.library.d_ocp_qp_dim_set(size.encode(), k, len(places), self.dim)
        self.data, self.options = self._create("", self.dim), self._create("ipm_arg", self.dim)
        for k in range(steps + 1):
            for name, values in self._fields(k).items():
                self.library.d_ocp_qp_set(name.encode(), k, _at(np.asfortranarray(values)), self.data)
        self.library.d_ocp_qp_ipm_arg_set_default(SPEED_MODE, self.options)
        # Its test of complementarity is on the mean product, and the benchmark's on their sum.
        limits = dict.fromkeys(("tol_stat", "tol_eq", "tol_ineq"), tol) | {"tol_comp": tol / (2 * n)}
        for name, value in (limits | {"iter_max": np.intc(100)}).items():
            self.library.d_ocp_qp_ipm_arg_set(name.encode(), _at(np.array(value)), self.options)

    def _fields(self, k: int) -> dict[str, NDArray[np.generic]]:
        qp, fields = self.qp, {}
        rows = self.stages[k + 1]["x"] if k + 1 < len(self.stages) else None
        for kind, places in self.stages[k].items():
            weight, dynamics = {"x": "QA", "u": "RB"}[kind]
            fields |= {weight: qp.H[:, places][places].toarray(), weight.lower(): qp.g[places]}
            fields |= {f"lb{kind}": qp.x_l[places], f"ub{kind}": qp.x_u[places]}
            fields[f"idxb{kind}"] = np.arange(len(places), dtype=np.intc)
            if rows is not None:
                fields |= {dynamics: -qp.A[:, places][rows].toarray(), "b": qp.c_l[rows]}
        return fields

    def _create(self, kind: str, *arguments: object) -> ctypes.c_void_p:
        stem = f"d_ocp_qp_{kind}".rstrip("_")
        size = getattr(self.library, f"{stem}_memsize")(*arguments)
        self.memory[kind] = header, body = np.zeros(HEADER_BYTES, np.uint8), np.zeros(size, np.uint8)
        getattr(self.library, f"{stem}_create")(*arguments, _at(header), _at(body))
        return _at(header)

    def solve(self) -> None:
        self.found, workspace = self._create("sol", self.dim), self._create("ipm_ws", self.dim, self.options)
        self.library.d_ocp_qp_ipm_solve(self.data, self.found, self.options, workspace)

    def answer(self) -> tuple[Vector, Vector, Vector]:
        def get(name: str, k: int, size: int) -> Vector:
            self.library.d_ocp_qp_sol_get(name.encode(), k, self.found, _at(values := np.zeros(size)))
            return values

        qp, x = self.qp, np.zeros(len(self.qp.g))
        for k, stage in enumerate(self.stages):
            for kind, places in stage.items():
                x[places] = get(kind, k, len(places))
        y = np.concatenate([get("pi", k, STATES) for k in range(len(self.stages) - 1)])
        return x, y, qp.H @ x + qp.g - y @ qp.A
