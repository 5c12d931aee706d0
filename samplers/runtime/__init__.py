"""Running a cycle's chains, and keeping their state."""
