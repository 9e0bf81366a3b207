"""One module for each kind of file. `choose` tells them apart by their marks."""
