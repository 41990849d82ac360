"""From tables of meter readings, in any layout, to meter-days."""
