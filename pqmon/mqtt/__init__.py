"""`pqmon mqtt`: forwards a daemon's records to an MQTT broker. `docs/mqtt.md` gives the topics."""
