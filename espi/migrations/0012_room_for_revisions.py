from django.db import migrations


class Migration(migrations.Migration):
    """Every usage point gets a new latest revision each night. With room on its own page, no index is written."""

    dependencies = [("espi", "0011_installations")]

    operations = [
        migrations.RunSQL(
            "ALTER TABLE espi_usagepoint SET (fillfactor = 45)", "ALTER TABLE espi_usagepoint RESET (fillfactor)"
        ),
    ]
