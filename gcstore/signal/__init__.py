"""Raw points to ion traces, and what can be learned from them about noise and peak shape."""
