"""Fetching a project's records from REDCap's API, as sources that intake reads like any file."""
