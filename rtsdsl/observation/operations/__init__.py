"""The functions that cut, round, rename and search an `Observation`. The package's own module offers them."""
