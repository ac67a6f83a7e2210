from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("espi", "0009_arrivals"),
    ]

    operations = [
        migrations.AddField(
            model_name="customeragreement",
            name="programs",
            field=models.JSONField(db_default=[], default=list, help_text="Its `espi.programs.Membership`s."),
        ),
    ]
