"""Read the exports of survey platforms into long tables."""
