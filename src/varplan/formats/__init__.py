"""One module or package a file format. Units and ids are converted here, once."""
