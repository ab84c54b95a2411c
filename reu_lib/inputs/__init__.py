"""Files in, one aligned table out; also the rules, the named datasets and the stand-ins."""
