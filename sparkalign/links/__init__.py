"""Link sets: symmetrization, scores against gold, and file formats."""
