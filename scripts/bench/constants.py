"""Other values for the package's constants, each named by its place, such as estimate.pixels.tone.LEAST_LEAD."""

import argparse
import ast
import importlib
import inspect
import sys
from collections.abc import Callable
from types import CodeType, ModuleType
from typing import Any


def value_of(place: str) -> Any:
    module, name = place.rsplit(".", 1)
    importlib.import_module("deblur.restoration")
    return getattr(importlib.import_module(f"deblur.{module}"), name)


def replace(place: str, new: object) -> None:
    """Also in each module that has imported the constant."""
    for home in homes(place):
        module, name = home.rsplit(".", 1)
        setattr(sys.modules[module], name, new)


def add_setting(parser: argparse.ArgumentParser) -> None:
    words = "try another value of a constant, such as estimate.pixels.tone.LEAST_LEAD=0"
    parser.add_argument("--set", action="append", default=[], metavar="MODULE.NAME=VALUE", help=words)


def apply_settings(parser: argparse.ArgumentParser, settings: list[str]) -> None:
    for setting in settings:
        try:
            place, text = setting.split("=")
            replace(place, ast.literal_eval(text))
        except (ImportError, AttributeError, ValueError, SyntaxError) as error:
            parser.error(f"--set {setting}: {error}")


def numbers_in(module: str) -> list[str]:
    """The places of the numbers that a module defines, but not of those that it imports."""
    loaded = importlib.import_module(f"deblur.{module}")
    return [f"{module}.{name}" for name in _defined(loaded) if type(getattr(loaded, name)) in (int, float)]


def with_names_read(work: Callable[..., float], *arguments: object) -> tuple[float, set[str]]:
    """The result, and the global names in the functions that were called, each as deblur.MODULE.NAME."""
    called = dict[CodeType, str]()
    sys.setprofile(lambda frame, event, _: called.setdefault(frame.f_code, frame.f_globals.get("__name__", "")))
    try:
        result = work(*arguments)
    finally:
        sys.setprofile(None)
    return result, {f"{module}.{name}" for code, module in called.items() for name in code.co_names}


def homes(place: str) -> set[str]:
    """The constant as `with_names_read` gives it: in its own module, and in each that has imported it."""
    module, name = f"deblur.{place}".rsplit(".", 1)
    value, loaded = value_of(place), {key: one for key, one in sys.modules.items() if key.startswith("deblur.")}
    same = [key for key, one in loaded.items() if vars(one).get(name) is value]
    # Small integers are shared, so a module's own constant of that name may be the same object.
    return {f"{key}.{name}" for key in same if key == module or name not in _defined(loaded[key])}


def _defined(module: ModuleType) -> list[str]:
    lines = [line for line in ast.parse(inspect.getsource(module)).body if isinstance(line, ast.Assign)]
    return [part.id for line in lines for part in ast.walk(line.targets[0]) if isinstance(part, ast.Name)]
