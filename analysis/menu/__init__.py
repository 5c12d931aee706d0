"""Analysis of choices from menus."""
