"""docs/method.md sends a reader to functions that exist, and that cite the equation they are listed under."""

import re
from importlib import import_module

from tests.builders import ROOT

SECTION = (ROOT / "docs/method.md").read_text().split("## From equations to code")[1].split("\n## ")[0]
PLACE = re.compile(r"`([\w/]+)\.py:(\w+)`")


def module_at(path):
    return import_module("monitor." + path.replace("/", "."))


def test_every_function_in_the_map_is_defined_where_it_says():
    places = PLACE.findall(SECTION)
    assert places
    for path, name in places:
        module = module_at(path)
        assert getattr(module, name).__module__ == module.__name__


def test_each_equation_of_the_method_is_mapped_to_code_that_cites_it():
    rows = re.findall(r"(?m)^\| \((\d+)\) (.*)", SECTION)
    assert [int(number) for number, _ in rows] == list(range(1, 12))
    for number, row in rows:
        for path, name in PLACE.findall(row):
            assert f"({number})" in getattr(module_at(path), name).__doc__, name
