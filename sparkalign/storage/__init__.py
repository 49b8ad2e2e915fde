"""What lies under `files.Place`: the file system of each kind of URI, and what its errors mean."""
