"""The engine's operations in torch, for any device. They define what the fused ones must give."""
