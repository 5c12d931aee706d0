"""Samplers for models of choices from menus."""
