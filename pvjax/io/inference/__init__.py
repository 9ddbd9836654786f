"""What cells mean for an I-V curve: names, units, signs, and where one curve ends."""
