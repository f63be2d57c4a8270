"""What the portal tells people to do is open to their role, and safe to follow."""

import pytest

import monitor
from tests.portal.test_documents import start


@pytest.fixture
def key(tmp_path, monkeypatch):
    made = monitor.make_key(tmp_path / "trial.key")
    monkeypatch.setenv("BASKET_MONITOR_SIGNING_KEY", made.file)
    return made


def test_the_auditor_is_not_told_to_handle_a_backup(bench, key):
    page = start(bench).join("auditor").get("/audit/verify").text
    assert "verify a backup against" not in page
    assert "Do not take a backup yourself" in page
