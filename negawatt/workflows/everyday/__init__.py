"""Savings on days without events."""
