"""Dataset in, Dataset out: one topic a file."""
