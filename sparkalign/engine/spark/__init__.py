"""The engine on Spark: its session, and how jobs, tables and counts travel."""
