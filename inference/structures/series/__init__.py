"""A series whose pieces and noise have parts that switch on and off."""
