"""The program that runs WeasyPrint: a page on standard input, its PDF on standard output.

It is run by its path and imports nothing of ours. Its argument is the most seconds that it may live.
"""

import signal
import sys

NO_WEASYPRINT = 3
NO_PANGO = 4


def main(seconds: int) -> int:
    # The caller keeps the time limit. This ends an endless layout even where the caller was killed first.
    signal.alarm(seconds)
    try:
        from weasyprint import HTML
        from weasyprint.urls import URLFetcher
    except ImportError:
        return NO_WEASYPRINT
    except OSError:
        return NO_PANGO
    # With no protocol allowed, neither the network nor a local file can be read into the PDF.
    page = HTML(string=sys.stdin.buffer.read().decode(), url_fetcher=URLFetcher(allowed_protocols=()))
    sys.stdout.buffer.write(page.write_pdf())
    return 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
