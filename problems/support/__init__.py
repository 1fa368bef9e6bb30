"""What only serves configs and caching. No mathematics is here."""
