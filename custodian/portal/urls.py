from allauth.account import urls as account_urls
from allauth.socialaccount import views as social
from django.urls import include, path

from custodian.portal import accounts, authorize, download, language, programs, results, sharing, usage

# Nobody may give a login another e-mail address: see `custodian.portal.signin`.
_CLOSED = ("account_email", "account_confirm_email", "account_email_verification_sent")

urlpatterns = [
    path("", usage.home, name="home"),
    path("download/", download.download, name="download"),
    path("sharing/", sharing.overview, name="sharing"),
    path("sharing/<public_id>/", sharing.detail, name="authorization"),
    path("sharing/<public_id>/change/", sharing.change, name="change_authorization"),
    path("sharing/<public_id>/stop/", sharing.stop, name="stop_authorization"),
    path("activity/", sharing.activity, name="activity"),
    path("receipts/<number>/", sharing.receipt, name="receipt"),
    path("r/<token>/", sharing.mailed_receipt, name="mailed_receipt"),
    path("programs/", programs.overview, name="programs"),
    path("programs/<slug:program_id>/join/", programs.join, name="join_program"),
    path("programs/enrolments/<slug:public_id>/leave/", programs.leave, name="leave_program"),
    path("programs/events/<slug:event_id>/", results.page, name="event_result"),
    path("programs/credential/", programs.make_credential, name="make_credential"),
    path("programs/credential/revoke/", programs.revoke_credential, name="revoke_credential"),
    path("directory/", sharing.directory, name="directory"),
    path("directory/<client_id>/", sharing.start, name="start"),
    path("account/", accounts.switch, name="switch_account"),
    path("language/", language.switch, name="switch_language"),
    path("oauth/authorize", authorize.authorize),
    path("oauth/scope-selection", authorize.scope_selection),
    path("accounts/", include([each for each in account_urls.urlpatterns if each.name not in _CLOSED])),
    path("accounts/2fa/", include("allauth.mfa.urls")),
    path("accounts/sso/cancelled/", social.login_cancelled, name="socialaccount_login_cancelled"),
    path("accounts/sso/error/", social.login_error, name="socialaccount_login_error"),
    path("accounts/", include("allauth.socialaccount.providers.openid_connect.urls")),
]
