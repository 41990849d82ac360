"""Reading a study's files, and arranging its loads and weather by year and LCA."""
