"""A field tester's folder of recordings: list it, cut it, check it, and compare two logs."""
