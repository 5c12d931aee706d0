"""The population of tastes: its form, its graph and its integration nodes."""
