"""What every layer builds on: options and their parser, threads, and work handed to an engine."""
