"""Large files in pieces that can be read apart, in any process."""
