"""What looks and borrowing do to the wrong-Go rate, and whether calibration finds the classical boundaries."""

from pathlib import Path
from tempfile import TemporaryDirectory

import monitor

TRIALS = 10_000
CONTINUOUS = 'endpoint = { better = "higher", sd = 0.4 }'
BINARY = 'endpoint = { type = "binary", better = "higher", event = "y", no_event = "n", control_rate = 0.3 }'


def design(folder, sizes, looks, margin, method="discrepancy", endpoint=CONTINUOUS):
    lines = ['trial.title = "Error rates"', 'arms = { treatment = "T", control = "C" }', endpoint]
    lines += [f'model.method = "{method}"', f"decision = {{ margin = {margin}, go = 0.975 }}"]
    lines += [f'[[subtrials]]\nid = "S{k}"\nsize = {size}' for k, size in enumerate(sizes)]
    lines += [f"[[looks]]\noutcomes_each = {count}\ngo = 0.975" for count in looks]
    (path := folder / "design.toml").write_text("\n".join(lines))
    return path


def show(name, rate, error):
    print(f"{name:<64}{100 * rate:5.1f}% ± {100 * error:.2f}", flush=True)


def main(folder):
    print("Three subtrials of 40, one at the margin and two at 0.6: the first one's wrong-Go rate")
    for name, method, looks in (
        ("alone", "none", ()),
        ("borrowing", "discrepancy", ()),
        ("borrowing", "discrepancy", (16, 28)),
    ):
        protocol = design(folder, (40,) * 3, looks, 0.25, method)
        found = monitor.simulate(protocol, [[0.25, 0.6, 0.6]], null=0.25, trials=TRIALS)
        show(f"  {name}, {len(looks) + 1} look(s), Go at 0.975", found.any_wrong_go, found.any_wrong_go_error)

    for shape, classical in (("pocock", "2.289 2.289 2.289"), ("obrien-fleming", "3.471 2.454 2.004")):
        found = monitor.calibrate(
            design(folder, (600,), (200, 400), 0, "none"), alpha=0.025, shape=shape, trials=TRIALS
        )
        print(
            f"One subtrial of 600, {shape}: z = {' '.join(f'{z:.3f}' for z in found.z)}; classical {classical}",
            flush=True,
        )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
