"""Long checks, which pass or fail and are too slow for the tests."""
