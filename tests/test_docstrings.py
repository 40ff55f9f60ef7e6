"""Every public name has a numpydoc docstring, whose example runs."""

import doctest
import inspect

import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString

import qgen

from interface import RETURNED

METHODS = {
    f"{name}.{member}": function
    for name in qgen.__all__
    if inspect.isclass(getattr(qgen, name))
    for member, function in inspect.getmembers(getattr(qgen, name), inspect.isfunction)
    if not member.startswith("_")
}
PUBLIC = {name: getattr(qgen, name) for name in qgen.__all__} | METHODS


@pytest.mark.parametrize("name", qgen.__all__)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = PUBLIC[name].__doc__, {"qgen": qgen, "np": np}
    failed, tried = doctest.DocTestRunner(verbose=False).run(
        doctest.DocTestParser().get_doctest(text, names, name, None, None)
    )
    assert tried
    assert not failed


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_and_answer_has_a_type_and_a_description(name):
    public = PUBLIC[name]
    sections = NumpyDocString(inspect.getdoc(public))
    entries = sections["Attributes" if name in RETURNED else "Parameters"]
    assert all(entry.type and entry.desc for entry in entries)
    if name in RETURNED:
        assert entries
    elif inspect.isfunction(public) or inspect.isfunction(public.__init__):
        described = {each.strip(" *") for entry in entries for each in entry.name.split(",")}
        assert described == inspect.signature(public).parameters.keys() - {"self"}
    if inspect.isfunction(public):
        assert bool(sections["Returns"]) == (public.__annotations__["return"] is not None)
