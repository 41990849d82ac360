"""The study folder, its store, and the engine that keeps the store up to date."""
