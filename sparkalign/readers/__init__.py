"""Read files, folders and stdin as sentence pairs.

`registry` lists the formats, and `formats` has their modules and detects which one an input has. There are three users:

- `scan` cuts a corpus into input splits (`splits`) that tasks read side by side;
- `streaming` reads one input as it arrives;
- `entries` reads a dictionary.
"""
