"""What every floor needs and no trial defines: errors, labels, limits, progress, files and wording of numbers."""
