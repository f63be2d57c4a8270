"""The time to an event, which some patients have not had yet, compared by the log hazard ratio."""
