import math
from datetime import date, timedelta
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

from monitor.reports.blocks import Figures, Page, Section, render
from monitor.reports.charts.accrual import accrual_chart
from monitor.reports.charts.canvas import ORANGE
from monitor.reports.charts.efficacy import density_chart, history_chart
from monitor.reports.charts.intervals import interval_chart
from monitor.reports.charts.series import line_styles, series_style
from monitor.reports.charts.withdrawal import withdrawal_chart
from monitor.result_types.analysis import Density

NAMES = ["_placebo", "$x^2$ & $\\bad", "</svg><script>x</script>", "10 mg", "20 mg", "40 mg", "癌" + "W" * 70]
# For each chart: the texts that leave it, or that touch a plot or another text.
MISPLACED = """() => [...document.querySelectorAll('svg')].flatMap(svg => {
    const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
        && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 3;
    const frame = svg.getBoundingClientRect(), scale = frame.width / svg.viewBox.baseVal.width;
    const clip = svg.querySelector('clipPath rect');
    const [x, y, width, height] = ['x', 'y', 'width', 'height'].map(key => scale * clip.getAttribute(key));
    const plot = new DOMRect(frame.left + x, frame.top + y, width, height);
    const texts = [...svg.querySelectorAll('text')];
    return texts.filter(text => {
        const box = text.getBoundingClientRect();
        return box.left < frame.left - 2 || box.right > frame.right + 2 || box.top < frame.top - 2
            || box.bottom > frame.bottom + 2 || meet(box, plot)
            || texts.some(other => other !== text && meet(box, other.getBoundingClientRect()));
    }).map(text => text.textContent);
})"""


def bell(centre):
    effects = tuple(centre + step / 10 for step in range(-40, 41))
    return Density(effects, tuple(math.exp(-((effect - centre) ** 2) / 2) for effect in effects))


def crowded_charts():
    days = [date(2025, 1, 1) + timedelta(day) for day in range(0, 400, 10)]
    intervals = {name: [(k, k - 2, k + 2), None, (-k, -k - 1, 1)] for k, name in enumerate(NAMES)}
    densities = {name: {"Borrowed": bell(k), "Stand-alone": bell(k + 1)} for k, name in enumerate(NAMES)}
    return [
        interval_chart(NAMES[-3:], intervals, "A long axis name " * 9, "Intervals", margins=[1, 2, 3]),
        density_chart(densities, "Difference", "Densities", margins=[0.5] * len(NAMES), margin_name="Margin"),
        accrual_chart(days, {name: [k * n for n in range(40)] for k, name in enumerate(NAMES)}, "Accrual"),
        withdrawal_chart({name: [(0, 0), (9 + k, k / 20), (90, k / 20)] for k, name in enumerate(NAMES)}, "Withdrawal"),
    ]


def texts(markup):
    """Those of each SVG in `markup`."""
    return [[text.text for text in svg.iter("text")] for svg in ElementTree.fromstring(f"<all>{markup}</all>")]


def history(numbers, latest):
    return history_chart([(number, 0.5, SimpleNamespace(go=0.99, no_go=0.05)) for number in numbers], latest, "Looks")


def test_charts_fill_the_page_and_no_text_touches_a_plot(browser):
    wide = Figures("Wide", [("", chart) for chart in crowded_charts()], style="wide")
    small = Figures("Small", [("A", history([1, 2], 3))])
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.set_content(render(Page("Trial", "Charts", "Open", "Today", [Section("All", [wide, small])])))
    assert page.evaluate(MISPLACED) == []
    widths = page.eval_on_selector_all("main, .wide svg", "all => all.map(one => one.getBoundingClientRect().width)")
    assert len(set(widths)) == 1
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.close()


def test_names_stay_text_and_every_series_is_named():
    for chart in crowded_charts():
        assert set(NAMES[:-1]) <= set(texts(chart)[0])
        assert "<script" not in chart


@pytest.mark.parametrize("count", [2, 3, 4, 5, 12, 100])
def test_series_differ_without_colour(count):
    for styles in (line_styles(count), list(map(series_style, range(count)))):
        looks = {(one["linestyle"], one.get("marker"), one.get("markerfacecolor") == "white") for one in styles}
        assert len(looks) == count


def test_compared_charts_have_the_same_axis():
    narrow = [(1, 0, 2)]
    broad = [(50, 10, 90)]
    first = interval_chart(["A"], {"One": narrow}, "Rate", "First", compared_with=broad)
    second = interval_chart(["A"], {"One": broad}, "Rate", "Second", compared_with=narrow)
    assert texts(first) == texts(second)
    assert texts(history([3], 4)) == texts(history([1, 2, 3, 4], 4))


def test_rows_beyond_a_page_go_on_over_the_same_axis():
    densities = {f"S{k}": {"Borrowed": bell(k)} for k in range(30)}
    parts = texts(density_chart(densities, "Difference", "Densities", margins=[0] * 30, margin_name="Margin"))
    assert len(parts) > 1
    assert [text for part in parts for text in part if text in densities] == list(densities)
    assert len({tuple(text for text in part if text not in densities) for part in parts}) == 1


@pytest.mark.parametrize("curve", [[], [(0, 0.0)], [(0, 0.0), (0, 0.5)], [(0, 0.0), (30, 0.0)]])
def test_withdrawal_with_little_follow_up(curve):
    assert "Withdrawn (%)" in texts(withdrawal_chart(dict.fromkeys("ABCDE", curve), "Withdrawal"))[0]


def test_a_series_can_keep_the_look_that_it_has_in_another_chart():
    series = {"High": [(1, 0, 2)], "Low": [(2, 1, 3)]}
    assert ORANGE in interval_chart(["A"], series, "Rate", "Arms")
    assert ORANGE not in interval_chart(["A"], series, "Rate", "Arms", styles=[0, 2])
