"""`match --false-rate`: score shifted positions too, and count the false matches at each threshold."""
