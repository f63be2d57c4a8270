"""From patients to a look's results: the endpoint's first stage, then the model's borrowing, then the rule."""
