"""The routes of the page's server, and what they need besides frames."""
