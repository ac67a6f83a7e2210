"""Tokens and consents name their door, and a client may be one door's machine client. All that exist are ESPI's."""

from django.db import migrations, models

# Tokens that rest on no consent were stored without their scope.
LABELS = """
    UPDATE oauth_accesstoken SET scope = CASE kind WHEN 'client' THEN 'FB=34_35' ELSE 'FB=36_40' END
    WHERE kind IN ('client', 'registration') AND scope = ''"""


class Migration(migrations.Migration):
    dependencies = [("oauth", "0003_reactivated_logins")]

    operations = [
        migrations.AddField(
            model_name="accesstoken",
            name="door",
            field=models.CharField(
                db_default="espi", default="espi", help_text="The only one that it opens.", max_length=16
            ),
        ),
        migrations.AddField(
            model_name="authorization",
            name="door",
            field=models.CharField(
                db_default="espi", default="espi", help_text="The only one at which it holds.", max_length=16
            ),
        ),
        migrations.AddField(
            model_name="application",
            name="door",
            field=models.CharField(
                blank=True, db_default="", default="", help_text="A machine client's.", max_length=16
            ),
        ),
        migrations.AddField(
            model_name="application",
            name="role",
            field=models.CharField(
                blank=True, db_default="", default="", help_text="A machine client's.", max_length=16
            ),
        ),
        migrations.AddConstraint(
            model_name="application",
            constraint=models.CheckConstraint(
                condition=models.Q(door="", role="") | (~models.Q(door="") & ~models.Q(role="")),
                name="machine_has_door_and_role",
            ),
        ),
        migrations.RunSQL(LABELS, migrations.RunSQL.noop),
    ]
