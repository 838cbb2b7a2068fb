"""What tools/benchmark measures."""
