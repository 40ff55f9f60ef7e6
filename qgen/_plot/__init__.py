"""Pictures. Figures are made without pyplot, so no backend is chosen."""
