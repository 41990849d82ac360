"""Decides what is stale, from what each partition read, and brings it up to date."""
