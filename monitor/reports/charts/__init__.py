"""Inline SVG charts. Shape and line style carry every distinction, so none depends on colour."""
