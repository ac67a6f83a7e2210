"""The soak run: one workload on all three doors, on one machine or on a cluster, while things are killed."""
