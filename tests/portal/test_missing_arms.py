"""Patients who have no arm yet are in no arm's counts, and nobody may take those counts for complete."""

import monitor
from tests.builders import patients
from tests.portal.site import Site, hidden
from tests.portal.test_documents import blinded
from tests.reports.test_pages import first_page

ROWS = [row | {"died": ""} for row in patients((14, 14))]
SAFETY = {"adverse_events": {"term": "term", "serious": "sae"}, "conduct": {"died_on": "died"}}


def started(bench):
    """The look waits for four outcomes, of patients whose arms are on record."""
    bench.init((30, 30), looks=[{"outcomes": 24}], **SAFETY)
    bench.load([*ROWS[:20], *(row | {"outcome": ""} for row in ROWS[20:24])])
    return Site(bench)


def alerts(page):
    return first_page(page).partition('aria-label="Signs of harm">')[2].partition("</ul>")[0]


def test_a_look_that_has_patients_with_no_arm_says_so_at_every_step(bench):
    site = started(bench)
    manager, statistician = map(site.join, ("data-manager", "statistician"))
    rows = blinded(ROWS)
    rows[-1]["died"] = "2025-12-20"
    events = [{"patient": rows[-2]["patient"], "term": "Sepsis", "sae": "Y"}]
    preview = manager.post("/upload", files=[bench.csv(rows), bench.csv(events)])
    assert "4 patients will have no arm at that look" in preview.text
    assert "ask the statistician to supply" in preview.text
    recorded = manager.post("/upload/confirm", ticket=hidden(preview.text, "ticket"))
    assert "4 patients had no arm at that look" in recorded.text

    alert = alerts(bench.page(1))
    assert "4 patients with no known arm" in alert
    assert "Of them: died, 1; serious event or death, 2" in alert
    statistician.get("/looks/1/closed")
    for path in ("/", "/looks/1/sign"):
        assert "4 patients had no arm at look 1" in statistician.get(path).text

    bench.load([{"patient": row["patient"], "arm": row["arm"]} for row in ROWS])
    assert "4 patients had no arm at look 1" in statistician.get("/").text
    monitor.look(bench.trial, reason="The arms have come")
    assert "no known arm" not in first_page(bench.page(2))
    assert "had no arm" not in statistician.get("/").text + statistician.get("/looks/2/sign").text


def test_a_look_with_every_arm_has_no_such_warning(bench):
    preview = started(bench).join("data-manager").post("/upload", files=[bench.csv(blinded(ROWS[:24]))])
    assert "Confirming brings on" in preview.text and "no arm" not in preview.text


def test_a_serious_event_of_a_patient_on_no_other_record_is_an_alert(bench):
    started(bench)
    bench.load([{"patient": "stranger", "term": "Sepsis", "sae": "Y"}])
    bench.load(ROWS[:24])
    assert "1 patient with no known arm" in alerts(bench.page(1))
