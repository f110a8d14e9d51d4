"""Statistical methods on plain arrays of numbers. Nothing here knows of tasks or models.

- `two_sample`: the Kolmogorov-Smirnov and exceedance tests, and Holm's correction.
- `location_tests`: the bootstrap, permutation and Mann-Whitney tests.
- `ratio_intervals`: confidence intervals for means, proportions and quantiles whose values come in dependent groups.
- `fitting`: the simplest distribution that fits some values.
- `dependence`: how many independent samples some correlated ones are worth.
- `extreme_values`: the value that a maximum rarely exceeds, from a generalised extreme value distribution.
- `warmup`: where a series has settled, by the marginal standard error rule (MSER).
- `rounding`: an estimate with no more digits than the data bear.
"""
