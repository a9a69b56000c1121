"""The stations' tracking files."""
