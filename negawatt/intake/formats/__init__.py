"""Kinds of file: how each is recognized, and opened as tables."""
