"""One model on many workers: tiles where it is large and local, else independent searches."""
