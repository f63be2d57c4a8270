"""Patients and adverse events: as they are recorded, and as a look sees them."""
