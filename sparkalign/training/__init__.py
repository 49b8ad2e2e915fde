"""The iteration loop and the jobs that it runs. It knows no model by name."""
