"""The lexical tables of Moses and Marian, from counts of links."""
