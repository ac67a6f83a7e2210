"""Readers of what meter systems export: CMEP, NEM12 and IEC 61968-9."""
