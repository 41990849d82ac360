# Dagster's settings for a study. `negawatt run` and `negawatt ui` copy this file into .negawatt/dagster once.
telemetry:
  enabled: false

concurrency:
  runs:
    max_concurrent_runs: 2

nux:
  enabled: false
