from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("openadr", "0004_indexes_for_lists")]

    operations = [
        migrations.AddField(
            model_name="notice",
            name="sandbox_ven",
            field=models.TextField(help_text="The one whose object it is, and whose room it takes.", null=True),
        ),
        migrations.AddIndex(
            model_name="notice",
            index=models.Index(
                condition=models.Q(("sandbox_ven__isnull", False)),
                fields=["sandbox_ven", "at"],
                name="openadr_notice_of_sandbox_ven",
            ),
        ),
    ]
