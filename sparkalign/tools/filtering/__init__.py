"""`sparkalign filter`: the job that scores the pairs, and the ways in which the kept ones are written."""
