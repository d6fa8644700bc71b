"""Reading raw files and writing results."""
