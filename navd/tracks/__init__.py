"""Reading where vehicles have been, from the files that receivers and fleets write."""
