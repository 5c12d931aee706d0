"""The what-if simulator: one offline page that works out shares from posterior draws."""
