"""A measured outcome, compared by the difference in means: the endpoint of the paper."""
