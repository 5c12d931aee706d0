"""The approximate route for menus with many free interactions: a corrected pseudo-posterior."""
