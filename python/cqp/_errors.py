"""The exceptions of the package."""

import importlib
from types import ModuleType

from cqp._status import Status


class InvalidProblemError(ValueError):
    """An argument or a file is malformed. The message names it and the place."""


class SolveError(RuntimeError):
    """A solve did not succeed. `Result.raise_for_status` raises it.

    Attributes
    ----------
    status : Status
        How the solve ended.
    """

    def __init__(self, status: int, message: str) -> None:
        self.status = Status(status)
        super().__init__(self.status, message)

    def __str__(self) -> str:
        return f"{self.status.name}: {self.args[1]}"


def require(module: str, feature: str) -> ModuleType:
    """Import an optional package, or say what needs it and how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"{feature} needs {package}: pip install {package}", name=package
        ) from error
