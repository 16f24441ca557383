"""Read users' data for both jobs: `ocean` opens it, `means` averages it, and `level` gives out its maps."""
