"""Running a setup and judging it: one trial, Monte Carlo, and what physics allows."""
