"""The Open Charge Metering Format: a meter's signed records, and the file that a driver checks."""
