"""What programs pay: day-matching baselines, their accuracy, payments and bills."""
