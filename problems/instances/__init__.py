"""The functions that problem configs name: each generates or reads data and returns a Problem."""
