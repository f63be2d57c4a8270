"""An event that happens or does not, compared by the log odds ratio."""
