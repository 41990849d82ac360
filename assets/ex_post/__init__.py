"""The impacts of past events."""
