"""The forecast of future events."""
