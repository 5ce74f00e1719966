"""Other values for the package's constants, each named by its place, such as estimate.tone.LEAST_LEAD."""

import importlib
import sys
from typing import Any


def value_of(place: str) -> Any:
    module, name = place.rsplit(".", 1)
    importlib.import_module("deblur.restoration")
    return getattr(importlib.import_module(f"deblur.{module}"), name)


def replace(place: str, new: object) -> None:
    """Also in each module that has imported the constant."""
    old, name = value_of(place), place.rsplit(".", 1)[1]
    for module in [one for key, one in sys.modules.items() if key.startswith("deblur.")]:
        if vars(module).get(name) is old:
            setattr(module, name, new)
