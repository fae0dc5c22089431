"""Reading and checking job files, books and curves."""
