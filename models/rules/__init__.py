"""Choice rules, which turn utilities into probabilities."""
