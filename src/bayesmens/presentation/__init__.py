"""What a family builds its report, figures and model file from. It knows no family."""
