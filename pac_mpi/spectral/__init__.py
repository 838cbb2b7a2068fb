"""The distributed transform, and convolution by it."""
