"""Enrolment and measurement: where OpenADR meets consent and meter data."""
