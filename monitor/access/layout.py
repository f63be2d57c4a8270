"""The folders inside a trial's folder. The trail records pages under these names, so they cannot change."""

INBOX = "inbox"
ACCEPTED = "inbox/accepted"
REFUSED = "inbox/refused"
OPEN_REPORTS = "reports/open"
CLOSED_REPORTS = "reports/closed"
LETTERS = "reports/sponsor"

PAGE_FOLDERS = (CLOSED_REPORTS, OPEN_REPORTS, LETTERS)
# What these hold can unblind.
PRIVATE_FOLDERS = (CLOSED_REPORTS, ACCEPTED, REFUSED)
OTHER_FOLDERS = (INBOX, OPEN_REPORTS, LETTERS)
