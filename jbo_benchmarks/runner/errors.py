"""What the runner raises."""


class BenchmarkError(Exception):
    """Something that the user has to put right. The command line prints it without a traceback."""


class RunsFailed(BenchmarkError):
    """Some runs raised or crashed. All the other runs have been made and stored."""
