"""The `[customer_regression]` section."""

from negawatt.settings.base import Section


class CustomerRegressionSettings(Section):
    """How each customer's own regression is specified."""
