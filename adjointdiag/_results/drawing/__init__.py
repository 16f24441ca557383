"""Maps, charts and the HTML report. They read results, and know nothing of how those were made."""
