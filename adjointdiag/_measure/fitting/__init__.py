"""From a user's request to finished levels: settings, tasks, and the fits that each task needs."""
