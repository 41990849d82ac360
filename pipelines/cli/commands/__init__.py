"""The commands. Each module here lists its own in `COMMANDS`, and imports anything slow only when it runs."""
