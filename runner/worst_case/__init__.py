"""The tight worst case of a first-order method, by performance estimation. It needs PEPit."""
