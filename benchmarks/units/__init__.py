"""Problems with planted answers, in units that spread over many decades."""
