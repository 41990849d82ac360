"""Time-of-use rates: what changed on ordinary days after customers moved to one."""
