"""Django's settings, from the environment. docs/settings.md lists the variables. Importing this starts nothing."""

from urllib.parse import urlsplit

from custodian.runtime import environment as env
from custodian.runtime import mqtt

CUSTODIAN_BASE_URL = env.base_url()
CUSTODIAN_TIME_ZONE = env.time_zone()
CUSTODIAN_CURRENCY = env.currency("CUSTODIAN_CURRENCY")
CUSTODIAN_ID = env.text("CUSTODIAN_ID", "custodian", r"[A-Za-z0-9.-]{1,32}", "a short name of letters and digits")
CUSTODIAN_UTILITY_NAME = env.text("CUSTODIAN_UTILITY_NAME", "Your utility", ".{1,100}", "a name of up to 100 letters")
CUSTODIAN_LOGO = env.image("CUSTODIAN_LOGO")
CUSTODIAN_COLOUR = env.colour("CUSTODIAN_COLOUR", "#0b6b45")
CUSTODIAN_PRIVACY_URL = env.text("CUSTODIAN_PRIVACY_URL", "", r"https://\S+", "an https address")
CUSTODIAN_TERMS_URL = env.text("CUSTODIAN_TERMS_URL", "", r"https://\S+", "an https address")
CUSTODIAN_CERTIFICATE_ID = env.text("CUSTODIAN_CERTIFICATE_ID", "", r"[\w-]+", "the id that the Alliance assigned")
CUSTODIAN_VALIDATE_OUTPUT = env.switch("CUSTODIAN_VALIDATE_OUTPUT")
CUSTODIAN_RATE_LIMIT = env.rate("CUSTODIAN_RATE_LIMIT", "50/s")
CUSTODIAN_TRUSTED_NETWORKS = env.networks("CUSTODIAN_TRUSTED_NETWORKS")
CUSTODIAN_TRUSTED_PROXIES = env.networks("CUSTODIAN_TRUSTED_PROXIES")
CUSTODIAN_CLIENT_CERTIFICATE = env.file("CUSTODIAN_CLIENT_CERTIFICATE")
CUSTODIAN_CA_BUNDLE = env.file("CUSTODIAN_CA_BUNDLE")
CUSTODIAN_METRICS_TOKEN = env.key("CUSTODIAN_METRICS_TOKEN", "metrics")
CUSTODIAN_REQUIRE_MFA = env.switch("CUSTODIAN_REQUIRE_MFA")
CUSTODIAN_RETENTION_DAYS = env.number("CUSTODIAN_RETENTION_DAYS", 0)
CUSTODIAN_WEB_PROCESSES = env.number("CUSTODIAN_WEB_PROCESSES", 0)
CUSTODIAN_SSO_ACCOUNT_CLAIM = env.text("CUSTODIAN_SSO_ACCOUNT_CLAIM")
CUSTODIAN_ENCRYPTION_KEY = env.key("CUSTODIAN_ENCRYPTION_KEY", "encryption")
SECRET_KEY = env.key("CUSTODIAN_SECRET_KEY", "secret")
DATABASES = {"default": env.database()}
REDIS_URL = env.redis_url()
MQTT = mqtt.from_environment(CUSTODIAN_BASE_URL, CUSTODIAN_ENCRYPTION_KEY)

_host = urlsplit(CUSTODIAN_BASE_URL).hostname or ""
globals().update(env.mail())
EMAIL_TIMEOUT = 15
DEFAULT_FROM_EMAIL = env.text("CUSTODIAN_MAIL_FROM", "greenbutton@localhost", r".*\S@\S.*", "an e-mail address")

# For each kind of endpoint, what builds and signs its messages.
OUTBOX_CHANNELS = {
    "notify": "custodian.api.messages.channels.Notify",
    "push": "custodian.api.messages.channels.Push",
    "mail": "custodian.web.mail.Mail",
    "switch-mail": "custodian.web.carried.Mail",
    "enrolment-mail": "custodian.demand_response.receipts.Mail",
    "openadr-webhook": "custodian.openadr.webhooks.Webhook",
    "openadr-mqtt": "custodian.openadr.mqtt.publishing.Publisher",
    "openadr-accounts": "custodian.openadr.mqtt.accounts.Accounts",
    "ocf": "custodian.ocf.channel.Events",
}
# Who is handed the store's changes and the events of consents and registrations. Each name keeps its own place.
OUTBOX_CONSUMERS = {
    "receipts": "custodian.web.receipts.Receipts",
    "espi": "custodian.api.messages.dispatch.Dispatch",
    "openadr": "custodian.openadr.standing.Standing",
    "enrolments": "custodian.demand_response.endings.Endings",
    "ocf": "custodian.ocf.watch.Watch",
    "measurement": "custodian.demand_response.measurement.schedule.Schedule",
}
OPENADR_REPORTS = "custodian.demand_response.measurement.reports.Measured"

INSTALLED_APPS = [
    "custodian",
    "custodian.delivery",
    "custodian.ocf",
    "custodian.openadr",
    "custodian.demand_response",
    "oauth",
    "espi",
    "custodian.staff.apps.StaffConfig",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.humanize",
    "django.contrib.messages",
    "django.contrib.postgres",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "django.forms",
    "allauth",
    "allauth.account",
    "allauth.mfa",
    "allauth.socialaccount",
    "allauth.socialaccount.providers.openid_connect",
    "oauth2_provider",
    "rest_framework",
    "drf_spectacular",
]
# The protocols that are served. See `oauth.doors` and `custodian.web.doors`.
CUSTODIAN_DOORS = ["custodian.api.protocol.Espi", "custodian.openadr.protocol.OpenAdr", "custodian.ocf.protocol.Ocf"]
MIDDLEWARE = [
    "custodian.web.edge.Edge",
    "custodian.web.languages.middleware",
    "custodian.web.whole_body.middleware",
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "custodian.web.pages_only.Sessions",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "custodian.web.pages_only.Logins",
    "custodian.web.pages_only.Messages",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "custodian.web.pages_only.ContentSecurityPolicy",
    "allauth.account.middleware.AccountMiddleware",
]
ROOT_URLCONF = "custodian.urls"
WSGI_APPLICATION = "custodian.wsgi.application"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
TIME_ZONE = CUSTODIAN_TIME_ZONE
LANGUAGE_CODE = "en"
# For customers, each by its own name. docs/languages.md says how to add one.
LANGUAGES = [("en", "English"), ("fr", "Français"), ("es", "Español")]
FORMAT_MODULE_PATH = "custodian.formats"
LANGUAGE_COOKIE_AGE = 365 * 86400
FORM_RENDERER = "custodian.web.forms.Renderer"
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "builtins": ["custodian.web.filters"],
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "custodian.web.branding.context",
                "custodian.web.languages.context",
                "custodian.console.openadr.context",
                "custodian.portal.programs.context",
            ],
        },
    }
]
# Served from the packages themselves, so that there is no collectstatic step.
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True
WHITENOISE_MAX_AGE = 600
# In the database, so that limits on sign-in hold across machines, and while Redis is away.
CACHES = {
    "default": {
        "BACKEND": "django.core.cache.backends.db.DatabaseCache",
        "LOCATION": "custodian_cacheentry",
        "OPTIONS": {"MAX_ENTRIES": 1_000_000},
    }
}

ALLOWED_HOSTS = [f"[{_host}]" if ":" in _host else _host, "localhost", "127.0.0.1", "[::1]"]
CSRF_TRUSTED_ORIGINS = [CUSTODIAN_BASE_URL]
CSRF_FAILURE_VIEW = "custodian.web.errors.expired_form"
SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = CUSTODIAN_BASE_URL.startswith("https:")
SECURE_SSL_HOST = urlsplit(CUSTODIAN_BASE_URL).netloc
SECURE_REDIRECT_EXEMPT = ["^health/", "^metrics$"]
SECURE_HSTS_SECONDS = 365 * 86400
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
SESSION_COOKIE_AGE = 8 * 3600
SESSION_EXPIRE_AT_BROWSER_CLOSE = CSRF_COOKIE_HTTPONLY = True
# No form-action: browsers apply it to the redirect that takes a customer back to a third party.
CONTENT_SECURITY_POLICY = {
    "DIRECTIVES": {
        **{name: ["'none'"] for name in ("default-src", "base-uri", "frame-ancestors")},
        **{name: ["'self'"] for name in ("style-src", "script-src", "connect-src")},
        "img-src": ["'self'", "data:"],
    }
}

AUTHENTICATION_BACKENDS = ["allauth.account.auth_backends.AuthenticationBackend"]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": "django.contrib.auth.password_validation.MinimumLengthValidator", "OPTIONS": {"min_length": 10}},
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]
PASSWORD_HASHERS = ["django.contrib.auth.hashers.PBKDF2PasswordHasher", "oauth.secrets.GeneratedSecretHasher"]
PASSWORD_RESET_TIMEOUT = 3600
LOGIN_URL = "account_login"
LOGIN_REDIRECT_URL = "/"
ACCOUNT_ADAPTER = "custodian.portal.signin.AccountAdapter"
ACCOUNT_FORMS = {
    "request_login_code": "custodian.portal.signin.CodeForm",
    "confirm_login_code": "custodian.portal.signin_words.ConfirmCodeForm",
    "reset_password": "custodian.portal.signin.ResetForm",
    "reset_password_from_key": "custodian.portal.signin_words.NewPasswordForm",
    "change_password": "custodian.portal.signin_words.ChangePasswordForm",
    "set_password": "custodian.portal.signin_words.SetPasswordForm",
}
ACCOUNT_LOGIN_METHODS = {"username", "email"}
ACCOUNT_SIGNUP_FIELDS = ["username*", "email", "password1*"]
ACCOUNT_LOGIN_BY_CODE_ENABLED = True
ACCOUNT_LOGIN_BY_CODE_SUPPORTS_RESEND = True
ACCOUNT_LOGIN_BY_CODE_TIMEOUT = 600
ACCOUNT_EMAIL_VERIFICATION = "none"
ACCOUNT_SESSION_REMEMBER = False
ACCOUNT_DEFAULT_HTTP_PROTOCOL = urlsplit(CUSTODIAN_BASE_URL).scheme
# Failed attempts keep allauth's own limits. Many customers may sign in from one address.
ACCOUNT_RATE_LIMITS = {
    "login": "120/m/ip",
    "request_login_code": "20/m/ip,3/m/key,20/d/key",
}
SOCIALACCOUNT_ADAPTER = "custodian.portal.signin.SingleSignOnAdapter"
SOCIALACCOUNT_PROVIDERS = {"openid_connect": {"APPS": env.single_sign_on()}}
MFA_ADAPTER = "custodian.staff.second_factor.Adapter"
MFA_TOTP_ISSUER = CUSTODIAN_UTILITY_NAME
MFA_TOTP_TOLERANCE = 1
MFA_ALLOW_UNVERIFIED_EMAIL = True

OAUTH2_PROVIDER_APPLICATION_MODEL = "oauth.Application"
OAUTH2_PROVIDER_GRANT_MODEL = "oauth.Grant"
OAUTH2_PROVIDER_ACCESS_TOKEN_MODEL = "oauth.AccessToken"
OAUTH2_PROVIDER_REFRESH_TOKEN_MODEL = "oauth.RefreshToken"
OAUTH2_PROVIDER_ID_TOKEN_MODEL = "oauth.IDToken"
OAUTH2_PROVIDER = {
    "OAUTH2_VALIDATOR_CLASS": "oauth.validator.Validator",
    "CLIENT_SECRET_HASHER": "generated_secret",
    "ROTATE_REFRESH_TOKEN": False,
    "REFRESH_TOKEN_REUSE_PROTECTION": True,
    # For the toolkit's own forms. `oauth.addresses` also allows http on loopback (RFC 8252).
    "ALLOWED_REDIRECT_URI_SCHEMES": ["https"],
    **{
        f"COMPLIANT_BCP_RFC9700_{name}": True
        for name in (
            "ACCESS_TOKEN_TRANSPORT",
            "AUTHZ_RESPONSE_ISS",
            "IMPLICIT_GRANT",
            "PASSWORD_GRANT",
            "PKCE_METHOD",
            "TOKEN_STORAGE",
        )
    },
}
REST_FRAMEWORK = {
    "DEFAULT_SCHEMA_CLASS": "drf_spectacular.openapi.AutoSchema",
    "EXCEPTION_HANDLER": "custodian.web.problems.handle",
    "UNAUTHENTICATED_USER": None,
    "URL_FORMAT_OVERRIDE": None,
}
SPECTACULAR_SETTINGS = {
    "TITLE": "Green Button Connect My Data",
    "DESCRIPTION": "The ESPI 4.0 resources. Bodies are Atom; their content follows the ESPI schemas.",
    "VERSION": "1_1",
    "SERVERS": [{"url": CUSTODIAN_BASE_URL}],
    "SERVE_INCLUDE_SCHEMA": False,
    "SERVE_AUTHENTICATION": [],
}

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": "custodian.monitoring.logs.Formatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    "loggers": {
        "custodian": {"level": env.text("CUSTODIAN_LOG_LEVEL", "INFO", "INFO|WARNING|ERROR", "INFO, WARNING or ERROR")},
        # These name paths, and a path may hold a key. `custodian.web.edge` logs each request by its route.
        **{name: {"handlers": [], "level": "CRITICAL"} for name in ("django.security", "django.server")},
        "django": {"handlers": [], "level": "ERROR"},
        # It warns at each try during an outage, which those who needed the database report themselves.
        "psycopg.pool": {"level": "ERROR"},
        # It warns when a stopping worker puts a task back.
        "kombu.transport.virtual.base": {"level": "ERROR"},
    },
}
