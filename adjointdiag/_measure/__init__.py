"""The first job: measure κ in an eddying run, by fitting the force function of its eddy flux."""
