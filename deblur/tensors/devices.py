"""A call works where its picture lies, whatever default device the script has set."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def with_host_as_default(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    @wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        # A device's context looks at every operation, so it is entered only where it is needed.
        if torch.compiler.is_compiling() or torch.get_default_device().type == "cpu":
            return function(*arguments, **keywords)
        with torch.device("cpu"):
            return function(*arguments, **keywords)

    return wrapped
