import hashlib
import io
import json
import re
import socket
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from pypdf import PdfReader

import monitor
from monitor.common.files import shipped
from monitor.reports import pdf
from monitor.reports.closed import report as closed
from monitor.service import pdf_copies

STAND_IN = b"%PDF-1.7 stand-in"


@pytest.fixture
def quick(monkeypatch):
    """Stands in for WeasyPrint, and gives the pages that it was asked to convert."""
    pages = []
    monkeypatch.setattr(pdf_copies, "as_pdf", lambda page: pages.append(page) or STAND_IN)
    return pages


def replace_weasyprint(monkeypatch, folder, source):
    (folder / "weasyprint.py").write_text(source)
    monkeypatch.setenv("PYTHONPATH", str(folder))


def pdf_events(trial):
    return [event.details for event in monitor.audit_events(trial) if "pdf_of" in event.details]


def run_report(trial, *flags):
    command = [sys.executable, "-m", "monitor", "report", "--trial", str(trial.folder), *flags]
    return subprocess.run(command, capture_output=True, text=True, cwd=Path(monitor.__file__).parents[1])


@pytest.mark.slow
def test_the_demo_as_pdfs(demo):
    done = run_report(demo, "2", "--pdf", "--json")
    assert done.returncode == 0, done.stderr
    reports = json.loads(done.stdout)
    pages = [Path(reports["open"]), Path(reports["closed"])]
    assert reports["pdfs"] == [str(page.with_suffix(".pdf")) for page in pages]
    for page, details in zip(pages, pdf_events(demo), strict=True):
        file = page.with_suffix(".pdf")
        assert file.stat().st_mode == page.stat().st_mode
        assert demo.folder / details["files"][0] == file
        assert details["sha256"] == hashlib.sha256(file.read_bytes()).hexdigest()
        sheets = [" ".join(sheet.extract_text().split()) for sheet in PdfReader(file).pages]
        marking = re.search(r'class="marking[^>]*><strong>(.*?)</strong>', page.read_text())[1]
        for number, sheet in enumerate(sheets, 1):
            assert marking in sheet
            assert f"{number} / {len(sheets)}" in sheet
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert "The evidence follows" in sheets[0]
    assert "Table 1." not in sheets[0]
    # Words that stand only inside charts.
    for words in ("Days since enrolment", "Difference from control", "Margin", "No-go below"):
        assert words in " ".join(sheets[1:])


@pytest.mark.slow
def test_pdfs_are_written_only_when_asked_for_and_then_left_alone(demo, quick):
    assert monitor.report(demo).pdfs == ()
    assert not list(demo.folder.rglob("*.pdf"))
    files = monitor.report(demo, pdf=True).pdfs
    monitor.report(demo)
    monitor.run_once(demo)
    assert [Path(file).read_bytes() for file in files] == [STAND_IN, STAND_IN]
    assert monitor.audit_verify(demo).ok


def test_a_page_issued_with_grid_cards_is_never_converted(demo, quick, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(closed, "closed_report", lambda _: "<style>.card { display: grid; }</style>")
        earlier = monitor.report(demo).closed
    reports = monitor.report(demo, pdf=True)
    assert reports.closed != earlier
    assert quick == [Path(reports.open).read_text(), Path(reports.closed).read_text()]


def test_no_template_uses_a_grid():
    for file in shipped("templates").rglob("*.*"):
        assert not re.search(r"display:\s*(inline-)?grid", file.read_text()), file.name


@pytest.mark.slow
def test_restoring_sets_a_later_pdf_aside_with_its_page(demo, quick, tmp_path):
    monitor.backup(demo, tmp_path / "backup.db")
    Path(monitor.report(demo).closed).write_text("Altered, so the next issue is a new version.")
    later = Path(monitor.report(demo, pdf=True).pdfs[1])
    restored = monitor.Trial(demo.folder, database=f"sqlite:///{tmp_path / 'restored.db'}")
    monitor.restore(restored, tmp_path / "backup.db")
    assert not later.exists()
    assert len(list(later.parent.glob(f"before-restore-*/{later.name}"))) == 1


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        ("raise ModuleNotFoundError('weasyprint')", "pip install 'basket-monitor[pdf]'"),
        ("print('Read the manual'); raise OSError('cannot load library')", "apt install libpango-1.0-0"),
        ("raise ValueError('P007 died')", "failed with exit status 1"),
        ("import time; time.sleep(60)", "did not finish in"),
    ],
)
@pytest.mark.slow
def test_a_failure_says_what_to_do_and_leaves_nothing(demo, monkeypatch, tmp_path, source, advice):
    replace_weasyprint(monkeypatch, tmp_path, source)
    if "sleep" in source:
        monkeypatch.setattr(pdf, "TIME_LIMIT_SECONDS", 1)
    with pytest.raises(monitor.Unavailable, match=re.escape(advice)) as failure:
        monitor.report(demo, pdf=True)
    assert "P007" not in str(failure.value)
    assert not [*demo.folder.rglob("*.pdf"), *demo.folder.rglob("*.partial")]
    assert pdf_events(demo) == []


@pytest.mark.slow
def test_the_command_shows_no_traceback_without_the_extra(demo, monkeypatch, tmp_path):
    replace_weasyprint(monkeypatch, tmp_path, "raise ModuleNotFoundError('weasyprint')")
    done = run_report(demo, "--pdf")
    assert done.returncode != 0
    assert "basket-monitor[pdf]" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_nothing_is_fetched(tmp_path):
    style = tmp_path / "style.css"
    style.write_text("p::after { content: 'fetched' }")
    with socket.create_server(("127.0.0.1", 0)) as server:
        image = f"http://127.0.0.1:{server.getsockname()[1]}/image.png"
        page = f'<head><link rel="stylesheet" href="{style.as_uri()}"></head><p>Text</p><img src="{image}">'
        assert PdfReader(io.BytesIO(pdf.as_pdf(page))).pages[0].extract_text().strip() == "Text"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
