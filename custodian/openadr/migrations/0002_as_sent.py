from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("openadr", "0001_initial"),
    ]

    operations = [
        migrations.AddField(
            model_name="event",
            name="as_sent",
            field=models.TextField(
                blank=True,
                db_default="",
                default="",
                help_text="If it was last written under 3.0.1, the members that differed.",
            ),
        ),
        migrations.AddField(
            model_name="program",
            name="as_sent",
            field=models.TextField(
                blank=True,
                db_default="",
                default="",
                help_text="If it was last written under 3.0.1, the members that differed.",
            ),
        ),
        migrations.AddField(
            model_name="report",
            name="as_sent",
            field=models.TextField(
                blank=True,
                db_default="",
                default="",
                help_text="If it was last written under 3.0.1, the members that differed.",
            ),
        ),
        migrations.AddField(
            model_name="resource",
            name="as_sent",
            field=models.TextField(
                blank=True,
                db_default="",
                default="",
                help_text="If it was last written under 3.0.1, the members that differed.",
            ),
        ),
        migrations.AddField(
            model_name="subscription",
            name="as_sent",
            field=models.TextField(
                blank=True,
                db_default="",
                default="",
                help_text="If it was last written under 3.0.1, the members that differed.",
            ),
        ),
        migrations.AddField(
            model_name="ven",
            name="as_sent",
            field=models.TextField(
                blank=True,
                db_default="",
                default="",
                help_text="If it was last written under 3.0.1, the members that differed.",
            ),
        ),
    ]
