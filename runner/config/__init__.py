"""From the command line to checked, buildable configs."""
