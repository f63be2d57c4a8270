"""Reports: views built from stored results, their charts, and the Jinja2 pages that show them."""
