"""From a user's request to finished levels: settings, observations, jobs, and who runs them."""
