"""Student's confidence interval, for every estimate of the package."""


def student_margin(standard_error: float, samples: int, confidence: float = 0.95) -> float:
    """The half-width of the two-sided interval around the mean of so many independent samples."""
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(samples - 1, (1 + confidence) / 2) * standard_error)
