"""Normalized metered energy consumption: everyday savings, measured against a model of the year before."""
