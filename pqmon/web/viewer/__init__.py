"""The viewer's server side: any stretch of the rolling record or of a capture, boiled down for drawing."""
