"""What is recorded about the data: issues, the ledger of readings, and loads that look wrong."""
