"""A page as a PDF. WeasyPrint runs in a process of its own, because some layouts make it run for ever."""

import subprocess
import sys

from monitor.common.errors import Unavailable
from monitor.common.files import shipped
from monitor.reports import pdf_worker

TIME_LIMIT_SECONDS = 300
_GRACE_SECONDS = 10
_INSTEAD = "The HTML pages are in place, and a browser can print them to PDF."
_CAUSES = {
    pdf_worker.NO_WEASYPRINT: "WeasyPrint is missing or too old. Install it with: pip install 'basket-monitor[pdf]'.",
    pdf_worker.NO_PANGO: (
        "WeasyPrint cannot load the Pango library. On Debian or Ubuntu, install it with: "
        "apt install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0 fonts-dejavu-core."
    ),
}


def as_pdf(page: str) -> bytes:
    """`page` must come from today's templates: earlier ones lay cards out as a grid, which WeasyPrint never ends."""
    style = (shipped("templates") / "pdf.css").read_text(encoding="utf-8")
    adapted = page.replace("</head>", f"<style>{style}</style></head>", 1)
    # -P keeps the worker's own folder off its import path.
    worker = [sys.executable, "-P", pdf_worker.__file__, str(TIME_LIMIT_SECONDS + _GRACE_SECONDS)]
    try:
        # Pipes, so that a closed page is never in a temporary file.
        done = subprocess.run(worker, input=adapted.encode(), capture_output=True, timeout=TIME_LIMIT_SECONDS)
    except subprocess.TimeoutExpired:
        raise _no_pdf(
            f"WeasyPrint did not finish in {TIME_LIMIT_SECONDS} seconds. Try again when the machine is less busy."
        ) from None
    if done.returncode or not done.stdout.startswith(b"%PDF-"):
        # Its own words are left out, since they may quote a closed page.
        unforeseen = f"WeasyPrint failed with exit status {done.returncode}. Check the free memory, or report it."
        raise _no_pdf(_CAUSES.get(done.returncode, unforeseen))
    return done.stdout


def _no_pdf(cause: str) -> Unavailable:
    return Unavailable(f"No PDF was written: {cause} {_INSTEAD}")
