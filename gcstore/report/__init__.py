"""Pictures of a study, and the page that holds them."""
