"""One regression a customer, for programs with no control group."""
