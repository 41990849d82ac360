# Dagster settings for `dagster dev` in this checkout.
telemetry:
  enabled: false

concurrency:
  runs:
    max_concurrent_runs: 2

nux:
  enabled: false
