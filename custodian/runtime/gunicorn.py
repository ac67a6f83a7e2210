"""gunicorn's fixed settings. The supervisor gives those that vary."""

from gunicorn.workers.gthread import ThreadWorker


class Worker(ThreadWorker):
    def murder_pending(self) -> None:
        """A browser opens connections that it may never use. A stop would wait out `keepalive` for them."""
        if not self.alive:
            for connection in self.pending_conns:
                connection.timeout = 0
        super().murder_pending()


worker_class = f"{__name__}.Worker"
timeout = 120
# Longer than a client takes to parse a large feed. An idle connection waits in a selector, and holds no thread.
keepalive = 75
limit_request_line = 8190
# `custodian.web.edge` decides which proxy is believed.
forwarded_allow_ips = ""
control_socket_disable = True

# Its own messages, as JSON like the rest.
loglevel = "warning"
logconfig_dict = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": "custodian.monitoring.logs.Formatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {"gunicorn.error": {"level": "ERROR", "propagate": True}, "gunicorn.access": {"level": "CRITICAL"}},
}
