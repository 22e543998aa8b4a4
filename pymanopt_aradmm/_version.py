"""The version. The package's metadata and the manual read it here."""

__version__ = "0.3.0"
