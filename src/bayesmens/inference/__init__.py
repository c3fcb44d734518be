"""Priors, the linear block, the samplers, diagnostics and fits. It knows no forestry."""

from bayesmens.inference.compile_folder import ensure_compile_folder

ensure_compile_folder()
