"""Matching, filtering and aggregating patches, with a torch and a fused back end side by side."""
