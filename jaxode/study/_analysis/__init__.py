"""Statistics over the trials."""
