"""How to differentiate: bras and kets, words, jets, variations, and the routines that result."""
