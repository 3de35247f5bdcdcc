"""Post-processing of a weighted failure sample."""
