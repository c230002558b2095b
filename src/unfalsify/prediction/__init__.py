"""What a set implies for the future: bands around the next outputs, and tubes around a plan."""
