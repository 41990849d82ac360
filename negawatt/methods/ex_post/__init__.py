"""Event impacts: the days and customers of each estimate, the estimators, and their errors."""
