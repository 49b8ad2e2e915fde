"""What `sparkalign fast_align` needs to print the same as the program: its table file and its last pass."""
