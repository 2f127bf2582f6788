"""Road authorities' feeds: from their four formats to incidents on the map."""
