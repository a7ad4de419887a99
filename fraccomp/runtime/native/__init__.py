"""Machine code: how it is made, kept and called. Nothing here knows of models or methods."""
