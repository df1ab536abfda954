"""Models with awkward names, as the open modelling tools write them."""

import warnings

import highspy
import numpy as np
import pandas as pd
import pytest
from support import INF, run_python

import cqp

NAMES = [
    "a-b",
    "x[1,2]",
    "2x",
    "p+q",
    "u(k=0)",
    "stock_-1",
    "w[[0]]",
    "dev+",
    "x^2",
    "x*y",
    "t:1",
    "e1",
    "x",
    "y",
]
NAMES += ["free", "end", "st", "min", "bounds", "inf", "nan", "inflow", "general", "buy_2025-03-01", "1e3"]
SEEDS = range(12)


class Model:
    """Minimise g @ x with A @ x >= b. Every variable is in the objective, so its cost tells which it is."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        n, m = 6, 3
        self.names, self.rows = (rng.choice(NAMES, count, replace=False).tolist() for count in (n, m))
        self.g = (rng.permutation(n) + 1.0).tolist()
        self.A = np.c_[np.ones(m), rng.integers(-2, 3, (m, n - 1))].tolist()
        self.b = rng.integers(-3, 4, m).astype(float).tolist()
        self.lower, self.upper = rng.choice([-INF, 0, -2], n).tolist(), rng.choice([INF, 5], n).tolist()

    def bounds(self):
        return [
            [None if np.isinf(b) else b for b in both] for both in zip(self.lower, self.upper, strict=True)
        ]

    def check(self, path):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", ".*as CBC means it")
            try:
                problem = cqp.read(path)
            except (cqp.InvalidProblemError, UserWarning) as error:
                # Nothing tells such a name from a number.
                assert "1e3" in self.names and "number" in str(error), path.read_text()
                return
        order = [list(problem.g).index(cost) for cost in self.g]
        rows = np.c_[problem.A.toarray()[:, order], problem.c_l].tolist()
        assert (problem.n, problem.f, *problem.c_u) == (len(order), 0, INF, INF, INF)
        assert sorted(rows) == sorted(np.c_[self.A, self.b].tolist())
        assert (list(problem.x_l[order]), list(problem.x_u[order])) == (self.lower, self.upper)


def combination(weights, variables):
    return sum(weight * variable for weight, variable in zip(weights, variables, strict=True) if weight)


def by_pulp(model, path):
    pulp = pytest.importorskip("pulp")
    problem = pulp.LpProblem("plan")
    make = getattr(problem, "add_variable", pulp.LpVariable)
    x = [make(name, *bounds) for name, bounds in zip(model.names, model.bounds(), strict=True)]
    problem += combination(model.g, x)
    for name, row, b in zip(model.rows, model.A, model.b, strict=True):
        problem += combination(row, x) >= b, name
    problem.writeLP(path)


def by_pyomo(model, path):
    pyomo = pytest.importorskip("pyomo.environ")
    problem, x = pyomo.ConcreteModel(), [pyomo.Var(bounds=tuple(bounds)) for bounds in model.bounds()]
    for name, variable in zip(model.names, x, strict=True):
        problem.add_component(name, variable)
    problem.cost = pyomo.Objective(expr=combination(model.g, x))
    for name, row, b in zip(model.rows, model.A, model.b, strict=True):
        problem.add_component(f"{name} row", pyomo.Constraint(expr=combination(row, x) >= b))
    problem.write(path, io_options={"symbolic_solver_labels": True})


def by_linopy(model, path):
    linopy = pytest.importorskip("linopy")
    problem, index = linopy.Model(), pd.Index(model.names, name="k")
    x = problem.add_variables(pd.Series(model.lower, index), pd.Series(model.upper, index), name="p")
    problem.add_objective((x * pd.Series(model.g, index)).sum())
    for name, row, b in zip(model.rows, model.A, model.b, strict=True):
        problem.add_constraints((x * pd.Series(row, index)).sum() >= b, name=name)
    problem.to_file(path, explicit_coordinate_names=True)


def by_highs(model, path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    parts = zip(model.lower, model.upper, model.g, model.names, strict=True)
    x = [highs.addVariable(*numbers, name=name) for *numbers, name in parts]
    for name, row, b in zip(model.rows, model.A, model.b, strict=True):
        highs.addConstr(combination(row, x) >= b, name=name)
    highs.writeModel(path)


@pytest.mark.parametrize("write", [by_pulp, by_pyomo, by_linopy, by_highs])
def test_a_file_reads_back_as_its_model(tmp_path, write):
    for model in map(Model, SEEDS):
        write(model, str(tmp_path / "model.lp"))
        model.check(tmp_path / "model.lp")


def test_so_does_one_from_python_mip(tmp_path):
    # Its solver's library would clash with the others' in one process.
    models = [vars(Model(seed)) for seed in SEEDS]
    run_python(f"""
        from math import inf
        import mip
        for seed, model in enumerate({models!r}):
            problem = mip.Model(solver_name="CBC")
            parts = zip(model["names"], model["lower"], model["upper"], model["g"])
            x = [problem.add_var(*own) for own in parts]
            for name, row, b in zip(model["rows"], model["A"], model["b"]):
                problem.add_constr(mip.xsum(a * v for a, v in zip(row, x) if a) >= b, name)
            problem.write({str(tmp_path)!r} + f"/{{seed}}.lp")
    """)
    for seed in SEEDS:
        Model(seed).check(tmp_path / f"{seed}.lp")
