"""Step 3: iterate over all arcs until the global parameters settle."""
