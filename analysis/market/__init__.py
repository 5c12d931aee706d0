"""What logit demand implies for a market, whichever family estimated it."""
