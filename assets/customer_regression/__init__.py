"""Past events without controls: one regression for each customer."""
