"""Files on a disk or in an object store: finding them, locking their folders, and writing them safely."""
