"""Forces, the orbit integrator and the variational equations."""
