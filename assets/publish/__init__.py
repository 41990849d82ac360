"""The results file and the reports."""
