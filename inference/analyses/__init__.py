"""Questions that take several fits. They sit on top of the solvers and the diagnostics."""
