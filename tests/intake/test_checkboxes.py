"""A REDCap checkbox as the outcome: an unopened form must never pass for a no."""

import pytest

import monitor
from tests.builders import refusal_of

BINARY = {"type": "binary", "sd": None, "event": ["1", "Checked"], "no_event": ["0", "Unchecked"]}


def load(bench, header, *rows, where=None, **sections):
    (column,) = (title for title in header.split(",") if title.lower().startswith("resp"))
    bench.init(endpoint=BINARY, columns={"outcome": {"column": column, "where": where or {}}}, **sections)
    lines = [f"patient,subtrial,arm,{header}", *(f"P{k},A,active,{row}" for k, row in enumerate(rows))]
    return " ".join(monitor.load(bench.trial, bench.file("\n".join(lines))).notices)


@pytest.mark.parametrize(
    ("header", "advice"),
    [
        ("Complete?,Response (choice=Yes),Complete?", "give it a name of its own"),
        ("Other,Response (choice=Yes),Complete?", 'where = { "Complete?" = "Complete" }'),
        ("Complete.,Response..choice.Yes.,Complete..1", 'where = { "Complete..1" = "Complete" }'),
        ("a_complete,resp___1,b_complete", 'where = { b_complete = "Complete" }'),
    ],
)
def test_an_export_of_labels_is_refused_too(bench, header, advice):
    refused = refusal_of(load, bench, header, "Complete,Checked,Complete", "Complete,Unchecked,Incomplete")
    assert "1 unfinished form" in refused and advice in refused


@pytest.mark.parametrize("where", [{"a_complete": 2}, {"b_complete": [0, 2]}])
def test_a_condition_that_lets_unfinished_forms_through_is_no_excuse(bench, where):
    refused = refusal_of(load, bench, "a_complete,resp___1,b_complete", "2,1,2", "2,0,0", where=where)
    assert "b_complete shows 1 unfinished form" in refused


def test_nor_is_one_on_the_status_of_an_earlier_form(bench):
    assert "is a REDCap checkbox" in load(bench, "a_complete,resp___1", "2,1", "2,0", where={"a_complete": 2})


@pytest.mark.parametrize("how", [{"where": {"b_complete": 2}}, {"files": {"where": {"b_complete": 2}}}])
def test_a_condition_on_its_own_form_settles_it(bench, how):
    assert "checkbox" not in load(bench, "a_complete,resp___1,b_complete", "2,1,2", "2,0,0", **how)
    assert monitor.status(bench.trial).outcomes == 1
