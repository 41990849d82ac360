"""Measures what demand response programs deliver."""

from negawatt.version import VERSION

__version__ = VERSION
