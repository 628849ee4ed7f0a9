"""Problems as users have them, in families. Each has some to tune on, and some to report on."""
