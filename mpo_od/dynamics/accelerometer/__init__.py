"""The accelerometer in the equations of motion: its readings, their gaps and their errors."""
