"""The design of Zheng and Wason's simulation study."""

SIZES = (10, 10, 14, 16, 20, 20)
SCENARIOS = (
    (0.49, 0.67, 0.54, 0.43, 0.79, 0.35),
    (0.35, 0.37, 0.80, 1.30, 1.38, 0.40),
    (0.29, 0.77, 0.68, 0.75, 0.33, 0.30),
    (0.59, 1.17, 1.02, 0.95, 0.13, 0.75),
    (0.45,) * 6,
    (0.30,) * 6,
    (0, 0, 0, 0, 0.37, 0.37),
    (0.33, 0, 0.82, 0.90, 0, 0.83),
    (0,) * 6,
)


def paper_protocol(sizes=SIZES, coefficients="separate", margin=0.25):
    subtrials = "".join(f'[[subtrials]]\nid = "S{k}"\nsize = {size}\n' for k, size in enumerate(sizes, 1))
    return f"""
trial = {{ title = "The paper's study" }}
arms = {{ treatment = "active", control = "placebo" }}
endpoint = {{ better = "higher", sd = 0.4, covariates = ["z1", "z2"] }}
model = {{ scale = "raw", coefficients = "{coefficients}" }}
decision = {{ margin = {margin}, go = 0.975 }}
simulation.intercept = 5
simulation.covariates.z1 = {{ mean = 6, sd = 0.2, slope = 3 }}
simulation.covariates.z2 = {{ mean = 4, sd = 0.2, slope = 1.3 }}
{subtrials}"""
