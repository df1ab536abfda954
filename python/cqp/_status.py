"""How a call ended."""

from enum import IntEnum


class Status(IntEnum):
    """How a call ended. The values are the codes of the control/inform interface."""

    SUCCESS = 0
    ALLOCATION_FAILED = -1
    DEALLOCATION_FAILED = -2
    INVALID_INPUT = -3
    INCONSISTENT_BOUNDS = -5
    UNBOUNDED = -6
    INFEASIBLE = -7
    ANALYSIS_FAILED = -9
    FACTORIZATION_FAILED = -10
    SOLVE_FAILED = -11
    NOT_CONVEX = -15
    ILL_CONDITIONED = -16
    STEP_TOO_SMALL = -17
    ITERATION_LIMIT = -18
    TIME_LIMIT = -19
    UPPER_TRIANGLE_ENTRY = -23
    STOPPED = -82
