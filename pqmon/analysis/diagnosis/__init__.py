"""What happened in an incident, and on whose side. docs/diagnosis.md gives the rules."""
