"""Links from one tokenization of a text to another."""
