"""Networks in GMNS, as the specification, osm2gmns and Path4GMNS each write it."""
