"""Linear maps: those that terms stand behind, and Hessians."""
