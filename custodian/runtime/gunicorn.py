"""gunicorn's own messages, as JSON like the rest."""

logconfig_dict = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": "custodian.monitoring.logs.Formatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"gunicorn.error": {"level": "ERROR", "propagate": True}, "gunicorn.access": {"level": "CRITICAL"}},
}
