"""Granular control profiles: the hourly mean load of segments of non-participants."""
