"""From fields at the sites to what users read. Private."""
