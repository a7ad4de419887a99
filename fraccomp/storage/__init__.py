"""What goes to disk: files, generated modules and the cache."""
