"""`pqmon alert`: tells people of incidents, through Apprise. `docs/alerts.md` gives the rules."""
