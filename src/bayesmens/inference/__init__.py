"""Priors, the linear block, the samplers, diagnostics and fits. It knows no forestry."""
