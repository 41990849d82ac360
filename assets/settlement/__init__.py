"""Baselines and payments."""
