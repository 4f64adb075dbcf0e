"""A real translocation of hawks, forecast and then updated."""
