"""The measurements of docs/performance.md and docs/costs.md. Speeds are judged as ratios within one run."""
