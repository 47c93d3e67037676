"""HTTP: metrics, the operator's API and page, and the software arbiter's front panel."""
