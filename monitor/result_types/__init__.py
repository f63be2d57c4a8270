"""What analyses, looks and simulations yield. (As `results`, this folder would hide the function of that name.)

These are stored as JSON, so a field may be added with a default but never removed.
"""
