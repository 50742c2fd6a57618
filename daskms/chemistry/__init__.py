"""Masses, modifications, enzymes and tolerances. Nothing here imports NumPy."""
