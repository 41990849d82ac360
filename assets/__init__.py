"""The stages of the pipeline. Each module here that is a stage lists itself in `STAGES`."""
