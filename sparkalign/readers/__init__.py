"""Files to sentence pairs. Tasks scan the input, the driver cuts it into pieces, and tasks read the pieces."""
