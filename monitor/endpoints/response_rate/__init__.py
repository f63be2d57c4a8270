"""The rate of an event in a single arm, compared with a reference rate by the log odds ratio."""
