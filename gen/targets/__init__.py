"""Each target prints a `Problem` as files. None derives anything."""
