"""The statistics: arrays and frames in, frames out, and no files."""
