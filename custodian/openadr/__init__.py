"""The OpenADR 3 door: a VTN that sends prices and events to devices and aggregators, and takes their reports."""
