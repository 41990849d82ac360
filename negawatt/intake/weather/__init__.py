"""From weather observations and typical years to clock hours."""
