"""The methods in time, one to a file. `scheme` says what any must offer, and `sav` holds what two share."""
