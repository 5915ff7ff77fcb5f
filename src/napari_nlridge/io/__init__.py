"""Reading and writing image files with their metadata, one at a time or in batches."""
