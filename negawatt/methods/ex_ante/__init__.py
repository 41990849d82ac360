"""Forecasts of future events, under scenario weather and an enrollment forecast."""
