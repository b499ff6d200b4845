"""`pqmon modbus`: a read-only SunSpec meter on Modbus TCP. `docs/modbus.md` gives the registers."""
