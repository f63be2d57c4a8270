"""One reader for each file format. Each yields sheets of cells, and interprets none of them."""
