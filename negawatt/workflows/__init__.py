"""From clean tables to result tables, one function a step. The assets and the Python API both call these."""
