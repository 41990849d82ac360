"""Cells as text, numbers and times, and the readers of the small inputs: customers, events and forecasts."""
