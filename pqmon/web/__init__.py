"""`pqmon web`: the live page and the Prometheus metrics. `docs/web.md` describes both."""
