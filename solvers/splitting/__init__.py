"""These are splitting methods, which handle the terms of the objective one at a time."""
