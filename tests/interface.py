"""The public interface as plain data. To freeze a release's:

python tests/interface.py > tests/data/release-N/interface.json
"""

import argparse
import dataclasses
import inspect
import json

import qgen
from qgen._cli import main

# Their constructors are private.
RETURNED = {"ClosedLoop", "Derivation", "Motion", "Result", "Step"}


def signature(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    names = {name for name in dir(kind) if name not in dir(ValueError) + dir(UserWarning)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {
        name: signature(each) if inspect.isfunction(each) else None for name, each in found.items()
    }


def described(name):
    value = getattr(qgen, name)
    if not inspect.isclass(value):
        return {"call": signature(value)}
    is_called = name not in RETURNED and inspect.isfunction(value.__init__)
    visible = {"builtins", "qgen._errors"}
    return {
        "call": signature(value) if is_called else None,
        "members": members(value),
        "bases": [base.__name__ for base in value.__mro__[1:] if base.__module__ in visible],
    }


def commands():
    (choice,) = (a for a in main._parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: [
            flag for action in parser._actions for flag in action.option_strings or [action.dest]
        ]
        for name, parser in choice.choices.items()
    }


def interface():
    return {"names": {name: described(name) for name in qgen.__all__}, "commands": commands()}


if __name__ == "__main__":
    parts = interface()
    rows = ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in parts["names"].items())
    print(f'{{"names": {{\n{rows}\n}},\n"commands": {json.dumps(parts["commands"])}}}')
