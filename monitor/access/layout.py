"""The folders inside a trial's folder. The trail records pages under these names, so they cannot change."""

INBOX = "inbox"
ACCEPTED = "inbox/accepted"
REFUSED = "inbox/refused"
OPEN_REPORTS = "reports/open"
CLOSED_REPORTS = "reports/closed"
LETTERS = "reports/sponsor"

PAGE_FOLDERS = (CLOSED_REPORTS, OPEN_REPORTS, LETTERS)
# What these hold can unblind. A letter does: Go or No-go is a result.
PRIVATE_FOLDERS = (CLOSED_REPORTS, LETTERS, ACCEPTED, REFUSED)
OTHER_FOLDERS = (INBOX, OPEN_REPORTS)
