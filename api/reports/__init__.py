"""HTML pages, a package each. A page turns a stored result into the blocks of `toolkit`, which renders them."""
