"""Models of one choice per task."""
