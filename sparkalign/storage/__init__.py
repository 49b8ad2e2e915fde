"""What lies under `files.Location`: the file system of each kind of URI, and what its errors mean."""
