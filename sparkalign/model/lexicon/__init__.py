"""The translation table t: its word-pair index, its back-off, its counts and its M-step."""
