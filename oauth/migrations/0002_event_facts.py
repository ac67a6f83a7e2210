import django.contrib.postgres.fields
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("oauth", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="applicationevent",
            name="position",
            field=models.BigIntegerField(help_text="In the order in which they get events.", null=True, unique=True),
        ),
        migrations.AddField(
            model_name="authorizationevent",
            name="dated_at",
            field=models.DateTimeField(help_text="By the store's clock.", null=True),
        ),
        migrations.AddField(
            model_name="authorizationevent",
            name="position",
            field=models.BigIntegerField(help_text="In the order in which they get events.", null=True, unique=True),
        ),
        migrations.AddField(
            model_name="authorizationevent",
            name="reopened",
            field=models.BooleanField(default=False, help_text="All that is shared must be read again."),
        ),
        migrations.AddField(
            model_name="authorizationevent",
            name="took_away",
            field=models.BooleanField(default=False, help_text="Some entries went out of view."),
        ),
        migrations.AddField(
            model_name="authorizationevent",
            name="usage_point_ids",
            field=django.contrib.postgres.fields.ArrayField(
                base_field=models.BigIntegerField(), default=list, help_text="Those shared after it.", size=None
            ),
        ),
        migrations.AddField(
            model_name="disclosure",
            name="exactly",
            field=models.JSONField(help_text="Where there were gaps, or meters differed: what of each.", null=True),
        ),
        migrations.AlterField(
            model_name="applicationevent",
            name="dispatched",
            field=models.BooleanField(default=False, help_text="It has been handed to the consumers."),
        ),
        migrations.AlterField(
            model_name="authorizationevent",
            name="dispatched",
            field=models.BooleanField(default=False, help_text="It has been handed to the consumers."),
        ),
        migrations.AlterField(
            model_name="disclosure",
            name="start",
            field=models.BigIntegerField(help_text="The period that the readings and bills span.", null=True),
        ),
    ]
