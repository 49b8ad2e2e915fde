"""Files to sentence pairs. The driver scans the input and cuts it into pieces; executors read the pieces."""
