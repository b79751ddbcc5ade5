"""Files as bytes and lines: finding, decompressing, cutting and replacing them."""
