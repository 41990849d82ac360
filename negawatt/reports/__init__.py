"""What an evaluation files: table generators, a report and CSV tables, each confidential and public."""
