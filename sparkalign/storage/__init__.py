"""Files wherever they are: paths and URIs, outputs that appear whole or not at all, and folders with manifests."""
