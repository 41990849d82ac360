"""Simulated studies whose true impacts are known."""
