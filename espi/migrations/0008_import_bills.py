from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("espi", "0007_import_profiles")]

    operations = [
        migrations.AddField(
            model_name="import",
            name="bills",
            field=models.BooleanField(db_default=False, default=False, help_text="It is a table of bills."),
        ),
    ]
