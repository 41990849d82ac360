"""The columns of the customers file that have a meaning of their own. Any other is an attribute."""

REQUIRED = ("meter_id", "lca", "station_id", "enrolled_on")
OPTIONAL = ("left_on", "program_year", "weight", "fsl_kw", "next_fsl_kw", "naics", "programs")
