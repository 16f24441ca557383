"""Files, as Datasets whose values are still unread, and the times of their records."""
