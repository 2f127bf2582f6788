"""Maps as files: building, opening, caching and downloading them."""
