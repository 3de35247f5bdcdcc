"""Plans become solves: runners, clusters and the run folder."""
