import django.utils.timezone
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("espi", "0006_facts_of_changes")]

    operations = [
        migrations.CreateModel(
            name="ImportProfile",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=64, unique=True)),
                ("options", models.JSONField()),
                ("by", models.TextField()),
                ("saved_at", models.DateTimeField(default=django.utils.timezone.now)),
            ],
        ),
    ]
