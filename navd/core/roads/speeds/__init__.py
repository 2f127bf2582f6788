"""The speed that a car can expect with no traffic data, which is not the legal limit."""
