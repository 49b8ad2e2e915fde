"""From a model and sentence pairs to links, their scores, and the files that hold them."""
