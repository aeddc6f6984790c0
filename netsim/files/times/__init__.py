"""Where the times of files fall in the run."""
