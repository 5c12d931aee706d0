"""The report. Families list its `Part`s, `building` works them out in the time allowed, and `page` lays them out."""
