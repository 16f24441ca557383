"""From the fields of one level to its land, its faces and its eddy flux."""
