"""Models of choices from menus, in which any number of items can be taken."""
