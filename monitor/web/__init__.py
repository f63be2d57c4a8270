"""The portal: a thin skin on the use cases in `trial/`, which check every right."""
