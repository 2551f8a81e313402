"""What the split test compares: two halves of the innovations, each read by itself."""
