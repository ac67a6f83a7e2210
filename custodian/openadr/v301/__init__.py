"""OpenADR 3.0.1, as a translation at the edge of the views. The store, its rules and its privacy are 3.1.0's."""
