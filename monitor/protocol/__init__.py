"""The frozen, validated plan of a trial: its comparisons, its schedule of looks and its decision rule."""
