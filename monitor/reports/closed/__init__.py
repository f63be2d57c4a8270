"""The closed report, one file a section. Only the committee may see what these build."""
