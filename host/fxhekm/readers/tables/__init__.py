"""Tables of numbers, from text or a worksheet, whatever their dialect."""
