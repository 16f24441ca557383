"""The numerical core of both jobs: sparse factors, meshes, the tape and the optimisers."""
