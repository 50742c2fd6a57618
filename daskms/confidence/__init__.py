"""Rescoring, false discovery rates and protein groups, for every workflow."""
