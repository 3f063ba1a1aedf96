"""Files that several processes share: locks, renames, and caches that may be missing or damaged."""
