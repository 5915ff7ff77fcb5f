"""Results as files, which appear only when complete."""
