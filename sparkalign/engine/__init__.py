"""Runs functions over partitions, on Spark or in this process. Nothing else imports Spark's core."""
