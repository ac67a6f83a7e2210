"""Prints the public functions, classes, methods and constants of the code on the path, with any parameters, as JSON.

Given a file of such JSON, it looks up those names instead, as a program written against them would.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import django

# Importing these starts a process or its threads.
ENTRY_POINTS = ("custodian.__main__", "custodian.wsgi")


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, django.db.models.Model):
        return [[field.name, "KEYWORD_ONLY", True] for field in thing._meta.fields]
    try:
        signature = inspect.signature(thing)
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, each.default is not each.empty] for each in signature.parameters.values()]


def defined_in(module):
    for name, thing in vars(module).items():
        if name.startswith("_") or not callable(thing) or getattr(thing, "__module__", None) != module.__name__:
            continue
        yield f"{module.__name__}:{name}"
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            is_method = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod | property)
            if is_method and not member.startswith("_"):
                yield f"{module.__name__}:{name}.{member}"


def assigned_in(module):
    for statement in ast.parse(Path(module.__file__).read_text()).body:
        if not isinstance(statement, ast.Assign | ast.AnnAssign):
            continue
        for node in ast.walk(statement):
            is_assigned = isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
            if is_assigned and node.id.isupper() and not node.id.startswith("_"):
                yield f"{module.__name__}:{node.id}"


def public_names():
    for package in map(importlib.import_module, ("espi", "oauth", "custodian")):
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if found.name not in ENTRY_POINTS and ".migrations." not in found.name:
                module = importlib.import_module(found.name)
                yield from defined_in(module)
                yield from assigned_in(module)


if __name__ == "__main__":
    django.setup()
    surface = {}
    for name in json.loads(Path(sys.argv[1]).read_text()) if sys.argv[1:] else public_names():
        try:
            surface[name] = parameters(pkgutil.resolve_name(name))
        except (ImportError, AttributeError) as error:
            print(name, error, file=sys.stderr)
    print(json.dumps(surface))
