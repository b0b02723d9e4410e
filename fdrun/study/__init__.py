"""Run a ladder or a sweep: norms, orders, estimates, expectations, stored runs and executors."""
